"""The charts of one model, and the two ways to draw them: SVG for a page, and Matplotlib."""

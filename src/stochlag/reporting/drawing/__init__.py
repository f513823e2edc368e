"""What a chart is, and the two ways to draw one: as SVG for a page, and with Matplotlib."""

"""The curves that follow from a model's formulas alone: its frequency response, backbone and forced response."""

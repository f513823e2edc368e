"""The charts of a model and of its data. These modules choose what is shown, and `drawing/` draws it."""

"""The files that hold a model: model.json, and a system file."""

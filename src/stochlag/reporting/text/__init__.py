"""What is said of a model or a recording, for the terminal, the notebook and the report."""

"""The regression's columns: each candidate's equation over the steps of a recording, and their cross products."""

"""What follows from a model's terms: its rest position, modes, stability and conservation laws."""

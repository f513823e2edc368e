"""What sensors, a digitizer and a later program make of a simulated motion."""

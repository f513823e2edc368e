"""The fit of a given set of poles: the measured spectra, the model of them, its likelihood and its errors."""

"""Signal processing that needs no model: spectra, tones, means, resampling and smoothing."""

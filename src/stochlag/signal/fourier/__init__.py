"""What works on Fourier transforms: the periodogram, segments, tones, pumps, resampling and Wiener's filter."""

"""Which poles the spectra call for, and which of those are modes."""

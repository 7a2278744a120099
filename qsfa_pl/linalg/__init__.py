"""Streamed statistics and spectra of matrices that may be too large to hold. Internal."""

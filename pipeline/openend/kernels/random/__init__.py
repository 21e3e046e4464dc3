"""NumPy's random numbers, drawn faster."""

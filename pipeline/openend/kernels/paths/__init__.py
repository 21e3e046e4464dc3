"""The fast search of a simulated path for its maxima."""

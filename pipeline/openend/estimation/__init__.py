"""Quantiles, asymptotes and their errors, from simulated values."""

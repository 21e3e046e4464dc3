"""Quantiles of the detectors' Brownian limits."""

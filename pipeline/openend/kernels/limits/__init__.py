"""The detectors' Brownian limits."""

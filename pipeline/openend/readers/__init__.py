"""Readers of configs, thresholds and series."""

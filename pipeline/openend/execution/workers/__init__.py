"""Dask workers: starting them, keeping them alive and handing them blocks."""

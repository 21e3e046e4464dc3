"""Compiled loops. They take arrays and scalars, and leave checks to their callers."""

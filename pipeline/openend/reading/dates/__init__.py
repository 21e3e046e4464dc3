"""Dates: reading them, and checking how they follow each other."""

"""Adjustments: effects that are subtracted from the values before those are scored."""

"""The threshold for a cell, a level and a horizon."""

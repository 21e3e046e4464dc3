"""The monitor's steps, for values as they come."""

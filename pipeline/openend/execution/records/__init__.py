"""The record of each run, and what has become of that run."""

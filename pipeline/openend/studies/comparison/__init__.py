"""Finished quantile studies side by side."""

"""Finished quantile and limits studies side by side."""

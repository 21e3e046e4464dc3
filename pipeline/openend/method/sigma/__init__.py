"""Sigma, the long-run standard deviation, and the long-run covariance of several columns."""

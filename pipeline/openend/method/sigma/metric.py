"""Whitening vectors of scores by their long-run covariance."""

import numpy as np

from openend.kernels.stream import vectors


def _inverse_root(covariance: np.ndarray) -> np.ndarray:
    scales = np.sqrt(covariance.diagonal())
    return np.linalg.inv(np.linalg.cholesky(covariance / np.outer(scales, scales))) / scales


class Metric:
    """Takes scores from their `centre`, and whitens them by a `covariance`."""

    def __init__(self, centre: np.ndarray, covariance: np.ndarray) -> None:
        self.centre = np.array(centre, float)
        if covariance.shape != (self.centre.size,) * 2:
            raise ValueError("its covariance does not fit its centre")
        self.set(covariance)

    def set(self, covariance: np.ndarray) -> None:
        self.covariance, self.whitening = covariance, _inverse_root(covariance)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        return vectors.mapped(np.ascontiguousarray(scores), self.centre, self.whitening)

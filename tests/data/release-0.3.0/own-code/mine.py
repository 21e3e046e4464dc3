import numpy as np

SETTINGS = {"cap": 50}


def cusum(x, m):
    t = np.arange(m + 1, len(x) + 1) / m
    return np.minimum(np.abs(np.cumsum(x[m:] - x[:m].mean())) / np.sqrt(m) / t, SETTINGS["cap"])


def noise(rng, n):
    return rng.standard_normal(n)

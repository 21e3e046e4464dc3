"""The numbers by which kernels know the detectors."""

COUNT = 5
R, S, T, E, Q = range(COUNT)

"""The numbers by which the search and the Brownian kernels know the statistics that they have."""

COUNT = 6
R, S, T, E, Q, L = range(COUNT)
FOR_VECTORS = R, T  # Those that are searched in several dimensions too.
LIMIT_FOR_VECTORS = T  # The one whose limit is simulated in several dimensions too.

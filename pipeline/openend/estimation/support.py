"""How many paths a simulated quantile needs before it may be used."""

UNIDENTIFIED = "unidentified"  # The flag of a value that must not be used.
# With fewer paths beyond a quantile, it is too low on average, and so is its standard error.
LEAST_BEYOND = 10


def paths_needed(level: float) -> int:
    """Return the fewest paths that support a quantile at this level."""
    return round(LEAST_BEYOND / min(level, 1 - level))


def flag_of(level: float, paths: int) -> str:
    """Return the flag of an empirical quantile, which is empty if its paths support it."""
    return UNIDENTIFIED if paths < paths_needed(level) else ""

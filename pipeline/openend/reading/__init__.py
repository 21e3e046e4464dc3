"""Reading a series: from a file, from standard input or from Python's data."""

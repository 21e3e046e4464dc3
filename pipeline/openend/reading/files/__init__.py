"""From a file's bytes to the rows of its table."""

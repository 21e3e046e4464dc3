"""Studies: each is a frozen spec, a function from path indices to an array, and a summary."""

"""A file in, a labelled series out."""

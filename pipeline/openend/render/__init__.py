"""Tables and figures, with no statistics in them."""

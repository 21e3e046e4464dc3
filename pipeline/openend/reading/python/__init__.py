"""Series that a caller gives as lists, arrays or data frames."""

"""From the rows of a table to the series that the user has chosen."""

"""What the results of all kinds of study share: reading a store, and writing files."""

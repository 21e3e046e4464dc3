"""The learning sample: choosing one, and finding reasons to doubt it."""

"""The monitor, in batch and as a stream, and its thresholds."""

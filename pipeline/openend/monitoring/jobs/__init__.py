"""Jobs: runs on a file or a frame, which may continue from a saved state."""

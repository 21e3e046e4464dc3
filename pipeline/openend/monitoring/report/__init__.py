"""Reports on a monitor. They read only its frozen result."""

"""Speed and memory against their targets. Each ratio compares things measured in the same run."""

"""A study's store on disk, and the lock on its directory."""

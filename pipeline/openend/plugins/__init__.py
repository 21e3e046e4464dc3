"""A user's own code: reading it, identifying it, and sending it to workers."""

"""The reader and the writers."""

"""The result objects that users read, and their tables."""

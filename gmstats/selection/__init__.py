"""The choice of one model from a path."""

"""What every family implements: its problem, its metadata and its model."""

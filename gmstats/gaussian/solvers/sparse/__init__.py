"""The solver for a large component with few edges, which never holds a square matrix."""

"""The connected components of the solution, found without solving."""

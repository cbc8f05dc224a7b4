"""The solver of the group-penalised pseudo-likelihood."""

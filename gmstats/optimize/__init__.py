"""The parts that the families' solvers share. They see vectors and callables, never a model."""

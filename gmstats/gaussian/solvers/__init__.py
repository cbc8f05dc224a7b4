"""The solvers of one component, and their run along a path of lambdas."""

"""Studies that run the same items through many solvers."""

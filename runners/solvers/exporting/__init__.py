"""Write items and plans as instances for other solvers."""

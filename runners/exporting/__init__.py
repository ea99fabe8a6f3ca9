"""Instances for other solvers."""

"""Bounds on profit from global solvers, within a box around our policy."""

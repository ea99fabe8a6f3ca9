"""The solvers that can take a scenario model."""

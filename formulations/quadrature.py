"""Moved to formulations.integrals."""

from formulations.integrals.quadrature import gauss  # noqa: F401

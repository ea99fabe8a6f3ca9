"""This module has moved to formulations.formulation."""

from formulations.formulation import per_formulation  # noqa: F401

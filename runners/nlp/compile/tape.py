"""This module has moved to formulations.tape."""

from formulations.tape import ARITHMETIC, FUNCTIONS, LEAVES, ON_ARRAYS, ON_PYOMO, Tape  # noqa: F401

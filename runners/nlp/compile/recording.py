"""This module has moved to formulations.tape."""

from formulations.tape import Recording, record  # noqa: F401

"""This module has moved."""

from formulations.closed_forms.region import Point, first_guess  # noqa: F401

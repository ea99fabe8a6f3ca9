"""This module has moved to formulations.plain."""

from formulations.plain import is_of_inputs, is_operation, is_series_choice, is_shared_term, least_or_greatest  # noqa: F401

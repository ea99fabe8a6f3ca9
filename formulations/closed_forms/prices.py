"""This module has moved."""

from formulations.closed_forms.region import PriceRange, price_range  # noqa: F401

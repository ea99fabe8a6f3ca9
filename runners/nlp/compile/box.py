"""This module has moved to formulations.box."""

from formulations.box import (  # noqa: F401
    BOX_FACTOR,
    Along,
    Box,
    box_text,
    cycle_range,
    decision_range,
    outwards,
    price_range_around,
)

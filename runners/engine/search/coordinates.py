"""This module has moved."""

from runners.engine.search.box import price_scale  # noqa: F401

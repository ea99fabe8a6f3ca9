"""This module has moved."""

from runners.engine.search import SearchSettings  # noqa: F401

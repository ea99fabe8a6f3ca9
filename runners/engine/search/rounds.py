"""This module has moved."""

from runners.engine.search.multistart import searched_regimes  # noqa: F401

"""This module has moved."""

from runners.engine.search.multistart import search_regimes

searched_regimes = search_regimes

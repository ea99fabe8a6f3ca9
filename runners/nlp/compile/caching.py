"""What is worked out from a formulation is kept, for as long as it cannot change."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar

from formulations.formulation import Formulation

_Found = TypeVar("_Found")


def per_formulation(function: Callable[..., _Found]) -> Callable[..., _Found]:
    """Cache a function whose first argument is a formulation.

    A user's variation may read anything, so its result lasts only as long as that formulation, which is one run.
    """
    across_runs = lru_cache(maxsize=256)(function)

    @wraps(function)
    def cached(formulation: Formulation, *arguments: Any) -> _Found:
        known, key = (
            vars(formulation).setdefault("_known", {}),
            (function.__module__, function.__name__, arguments),
        )
        if key not in known:
            known[key] = (across_runs if formulation.is_built_in else function)(formulation, *arguments)
        return known[key]

    return cached

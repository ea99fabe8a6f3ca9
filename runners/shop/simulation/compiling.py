"""Compile the simulator with Numba, whose cache may save time but must never stop a run."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):
    """Numba's cache, except that a damaged file counts as missing and a failed write is skipped.

    Both methods catch every error, because unpickling a damaged file can raise nearly any.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            # With an empty index, the code that is compiled next replaces the damaged files.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function on its first call, and cache the machine code where that is possible."""
    # A call costs as much as a loop over the lanes, so the private functions are inlined.
    options: dict[str, Any] = {"error_model": "numpy", "forceinline": function.__name__.startswith("_")}
    dispatcher: Any = numba.njit(function, **options)
    # Numba raises RuntimeError if no folder can be written. Each process then compiles anew.
    with suppress(RuntimeError, OSError):
        # This is what cache=True does, which has no option for the class of the cache.
        dispatcher._cache = _ForgivingCache(function)
    return dispatcher

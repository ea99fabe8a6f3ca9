"""Settings that shorten a command's start-up."""

import gc
import os
import sys
from contextlib import suppress
from importlib import import_module


def tune_process() -> None:
    """Settings for a process that is ours alone. They must come before NumPy is imported."""
    # The matrices are tiny, so BLAS threads only compete with our own processes.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Imports and models make many objects and little garbage, so the collector need not look so often.
    gc.set_threshold(1_000_000)
    # Once it has seen a block this large freed, glibc keeps each chunk's memory for the next.
    bytes(24 * 2**20)


def load_ipopt_without_scipy() -> None:
    """For a run without the user's code, which might call cyipopt's `minimize_ipopt`.

    Only that function needs SciPy, and as soon as SciPy is imported Pyomo adds `scipy.stats`.
    """
    if "scipy" in sys.modules:
        return
    sys.modules["scipy"] = None  # type: ignore[assignment]
    try:
        with suppress(ImportError, OSError):  # CasADi's IPOPT takes over
            import_module("cyipopt")
    finally:
        del sys.modules["scipy"]

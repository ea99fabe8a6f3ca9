"""What a command can spare itself before it starts: most of a short run is imports."""

import sys
from contextlib import suppress
from importlib import import_module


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

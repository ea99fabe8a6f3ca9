"""How items are solved and shown. The names in `__all__` are public; the modules behind them are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from runners.bridge.pyomo_solver import register_solver
    from runners.engine.single import solve
    from runners.results import Result
    from runners.tables.frames import solve_table

__all__ = ["Result", "register_solver", "solve", "solve_table"]

# Loaded on use: pandas, Pyomo and cyipopt each take a second to import.
_HOMES = {
    "Result": "runners.results",
    "register_solver": "runners.bridge.pyomo_solver",
    "solve": "runners.engine.single",
    "solve_table": "runners.tables.frames",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'runners' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)

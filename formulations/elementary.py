"""exp, log and their kin, for arrays and Pyomo expressions alike.

NumPy and Pyomo are loaded on use, so that the command line can list the demand curves without them.
"""

from importlib import import_module
from typing import Any


def apply(name: str, x: Any) -> Any:
    return getattr(import_module("pyomo.core.expr" if is_pyomo(x) else "numpy"), name)(x)


def is_pyomo(thing: Any) -> bool:
    return hasattr(thing, "is_expression_type")

"""The mathematics of perishopt. The names in `__all__` are public; the modules behind them are not."""

from typing import TYPE_CHECKING, Any

from formulations.elementary import kink
from formulations.errors import InputError
from formulations.inputs import Input
from formulations.item import Item
from formulations.units import GOODS, MONEY, TIME
from formulations.variation import Decision, Split, Variation

if TYPE_CHECKING:
    from formulations.cycle import Cycle
    from formulations.standalone import build_model, build_models

__all__ = [
    "GOODS", "MONEY", "TIME", "Cycle", "Decision", "Input", "InputError", "Item", "Split", "Variation",
    "build_model", "build_models", "kink",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    # Pyomo takes a second to import, and `perishopt --help` needs none of it.
    if name in ("build_model", "build_models"):
        from formulations import standalone

        return getattr(standalone, name)
    if name == "Cycle":
        from formulations.cycle import Cycle

        return Cycle
    raise AttributeError(f"module 'formulations' has no attribute {name!r}")

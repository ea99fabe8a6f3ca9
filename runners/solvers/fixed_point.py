"""The paper's algorithm as a solver. It works on items, not on their models, and takes no limit."""

from collections.abc import Mapping
from typing import Any

from formulations import InputError
from formulations.columns import Items
from runners.engine.checks.fixed_point import Iterate, fixed_point
from runners.solvers.base import Solver
from runners.solvers.ipopt import Ipopt


class FixedPoint(Solver):
    """Options: `start`, a price, and `rule`, which is `tight` or `paper`."""

    name = "fixed-point"
    on_items = True

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(options)
        start, rule = self.options.get("start"), self.options.get("rule", "tight")
        if (
            self.options.keys() - {"start", "rule"}
            or rule not in ("tight", "paper")
            or isinstance(start, str)
        ):
            raise InputError(f"{self.name} takes the options start=PRICE and rule=tight or rule=paper")

    def takes_items(self, items: Items) -> bool:
        return items.formulation.is_paper and not items.limits

    def solve_items(self, items: Items) -> Iterate:
        return fixed_point(items, self.options.get("start"), paper_rule=self.options.get("rule") == "paper")

    def for_models(self) -> Solver:
        return Ipopt()

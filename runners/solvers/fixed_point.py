"""The paper's algorithm as a solver. It works on items, not on their models, and takes no limit."""

from formulations import InputError
from formulations.columns import Items
from runners.checks.fixed_point import Iterate, fixed_point
from runners.solvers.base import Solver


class FixedPoint(Solver):
    """Options: `start`, a price, and `rule`, which is `tight` or `paper`."""

    name = "fixed-point"

    def solve_items(self, items: Items) -> Iterate:
        start, rule = self.options.get("start"), self.options.get("rule", "tight")
        if (
            self.options.keys() - {"start", "rule"}
            or rule not in ("tight", "paper")
            or isinstance(start, str)
        ):
            raise InputError(f"{self.name} takes the options start=PRICE and rule=tight or rule=paper")
        return fixed_point(items, start, paper_rule=rule == "paper")

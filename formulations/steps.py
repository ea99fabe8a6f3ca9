"""Give the formula of each step of the model, with every variation's change applied in turn."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.expr import Expr_if, RelationalExpression, replace_expressions

from formulations.closed_forms.integrals import SERIES_BELOW
from formulations.curves import DemandCurve
from formulations.declarations import replaced_steps
from formulations.edit_checks import Snapshot, explain_error
from formulations.elementary import is_pyomo
from formulations.errors import InputError
from formulations.variation import Variation, is_built_in

#: A model without conditionals uses a series only if it holds for times this many times the expected ones.
SERIES_HEADROOM = 50
#: The steps that enter the integrals over the stock.
_ON_SHELF = {
    "course",
    "display",
    "decay_rate",
    "decay",
    "price_at",
    "demand_at",
    "holding_cost_at",
    "weight_at",
}


class Steps:
    """The steps of one model. Each method that has the name of a step of `Variation` returns that step's formula."""

    def __init__(self, m: Any, curve: DemandCurve, variations: Sequence[Variation], node_factor: int) -> None:
        self._m, self._curve = m, curve
        self._replacing: dict[str, list[Variation]] = {}
        for variation in variations:
            for step in replaced_steps(variation):
                self._replacing.setdefault(step, []).append(variation)
        self.node_factor = node_factor
        on_shelf = [
            each for each in variations if each.nodes != Variation.nodes or replaced_steps(each) & _ON_SHELF
        ]
        #: The number of nodes of the quadrature rule on each smooth piece.
        self.nodes = node_factor * max((each.nodes for each in on_shelf), default=Variation.nodes)
        self.shortage_nodes = max(self.nodes, node_factor * Variation.nodes)
        #: The steps that the cycle has asked for. A variation that replaces any other would be ignored.
        self.followed = {"cycle"}
        #: The conditionals made here. Unlike a user's, they join their two sides without a jump.
        self.conditionals: list[Any] = []
        #: The ids of the model's expressions that a step has given another formula.
        self.edited: set[int] = set()
        #: For each step that takes a time: each time at which the cycle used it, with the formula there.
        self.uses: dict[str, dict[int, tuple[Any, Any]]] = {}

    def replacing(self, step: str) -> list[Variation]:
        """Return the variations that replace a step, in the order in which they are applied."""
        return self._replacing.get(step, [])

    def replaces(self, *steps: str) -> bool:
        """Tell whether a variation replaces any of these steps."""
        return not self._replacing.keys().isdisjoint(steps)

    @property
    def cycle_name(self) -> str:
        """What messages call the model's cycle."""
        return next((each.label for each in self.replacing("cycle")), "the paper's cycle")

    def refuse_those_not_followed(self) -> None:
        """Refuse a variation that replaces a step for which the cycle never asked."""
        for step in sorted(self._replacing.keys() - self.followed - {"fade_rate"}):
            raise InputError(
                f"{self.cycle_name} cannot be combined with {self._replacing[step][0].label}, "
                f"as its cycle does not follow the step {step}"
            )

    def demand(self, price: Any = None) -> Any:
        """Return the mean demand at the model's price, or at another price."""
        m = self._m
        rate = self._fold(
            "demand", self._curve.demand(m.price, m.demand_scale, m.price_sensitivity) + m.noise_mean
        )
        if price is None:
            return rate
        return replace_expressions(rate, {id(m.price): price}, remove_named_expressions=False)

    def choke_price(self) -> Any:
        """Return the price at which demand ends, or None if a user's `demand` may have moved it."""
        m = self._m
        if not all(map(is_built_in, self.replacing("demand"))):
            return None
        return self._curve.choke_price(m.demand_scale, m.price_sensitivity, m.noise_mean)

    def price_at(self, age: Any) -> Any:
        return self._fold("price_at", self._m.price, age)

    def demand_at(self, age: Any, price: Any, rate: Any) -> Any:
        return self._fold("demand_at", rate, age, price)

    def holding_cost_at(self, age: Any) -> Any:
        return self._fold("holding_cost_at", self._m.holding_cost, age)

    def weight_at(self, time: Any) -> Any:
        return self._fold("weight_at", 1, time)

    def discount_rate(self) -> Any | None:
        """Return the rate r if money is weighed by e^(−rt) alone, and else None."""
        weighing = self.replacing("weight_at")
        return self.call(weighing[0], "discount_rate") if len(weighing) == 1 else None

    def cost_per_order(self) -> Any:
        return self._fold("cost_per_order", self._m.order_cost)

    def fade_rate(self) -> Any:
        return self._fold("fade_rate", 0)

    def course(self, time: Any) -> Any:
        return self._fold("course", 1, time)

    def display(self) -> Any:
        return self._fold("display", 0)

    def decay_rate(self) -> Any:
        return self._fold("decay_rate", self._m.decay_rate)

    def decay(self, age: Any, exponent: Any) -> Any:
        """Return Λ at an age, given the paper's `exponent`: 0 while fresh, then `decay_rate()` times the time since."""
        return self._fold("decay", exponent, age)

    def patience(self, wait: Any) -> Any:
        return self._fold("patience", 1 / (1 + self._m.impatience * wait), wait)

    def unit_cost(self) -> Any:
        return self._fold("unit_cost", self._m.unit_cost)

    def named(self, step: str) -> dict[str, Any]:
        """Collect by name the quantities, the costs or the constraints that the variations add."""
        found: dict[str, Any] = {}
        for variation in self.replacing(step):
            added = self.call(variation, step)
            # A class Levy may well have an input called levy.
            own = f"{variation.name}_{step}" if hasattr(self._m, variation.name) else variation.name
            for name, term in (added if isinstance(added, Mapping) else {own: added}).items():
                if not isinstance(name, str):
                    raise InputError(f"{_name(variation, step)} returns a dict whose key {name!r} is no name")
                (_check_relation if step == "constraints" else _check_formula)(variation, step, term)
                if name in found:
                    raise InputError(f"two variations give the name {name} in {step}(); rename one")
                found[name] = term
        return found

    def choose(self, x: Any, near_zero: Any, otherwise: Any) -> Any:
        """Return a formula that is the series `near_zero` where x is small, and the closed form elsewhere."""
        return self.if_at_most(x, SERIES_BELOW, near_zero, otherwise)

    def if_at_most(self, x: Any, limit: Any, then: Any, otherwise: Any) -> Any:
        """Return a conditional between two formulas that agree where x equals `limit`, so that it needs no regimes."""
        if not (is_pyomo(x) or is_pyomo(limit)):
            return then if x <= limit else otherwise
        self.conditionals.append(Expr_if(x <= limit, then, otherwise))
        return self.conditionals[-1]

    def smaller(self, x: Any, limit: Any) -> Any:
        return self.if_at_most(x, limit, x, limit)

    def larger(self, x: Any, limit: Any) -> Any:
        return self.if_at_most(x, limit, limit, x)

    def call(self, variation: Variation, step: str, *arguments: Any) -> Any:
        """Call one variation's step. A user's step is watched, because it may also edit the model."""
        where = _name(variation, step)
        self.followed.add(step)
        before = None if is_built_in(variation) else Snapshot(self._m)
        try:
            result = getattr(variation, step)(self._m, *arguments)
        except InputError:
            raise
        except Exception as error:
            if explanation := explain_error(error):
                raise InputError(f"{where} failed: {explanation}") from error
            raise InputError(
                f"{where} failed: {str(error).strip().partition(chr(10))[0]} (a step is called once for all "
                "rows, so it must be a formula in Pyomo terms that reads no value)"
            ) from error
        if result is None and step not in ("waiting_integrals", "discount_rate"):
            raise InputError(f"{where} returns nothing")
        if before:
            self.edited |= before.edited_formulas(where)
        return result

    def _fold(self, step: str, term: Any, *arguments: Any) -> Any:
        """Pass the paper's formula `term` through each variation that replaces the step."""
        for variation in self.replacing(step):
            term = self.call(variation, step, *arguments, term)
            _check_formula(variation, step, term)
        if arguments:
            self.uses.setdefault(step, {})[id(arguments[0])] = arguments[0], term
        return term


def _name(variation: Variation, step: str) -> str:
    return f"{type(variation).__name__}.{step}"


def _check_formula(variation: Variation, step: str, term: Any) -> None:
    """Refuse what a step returned unless it is a number or a Pyomo formula."""
    if is_pyomo(term):
        is_formula = term.is_numeric_type()
    else:
        is_formula = isinstance(term, Real) or getattr(term, "shape", None) == ()
    if not is_formula:
        raise InputError(
            f"{_name(variation, step)} must give a number or a formula, not a {type(term).__name__}"
        )


def _check_relation(variation: Variation, step: str, term: Any) -> None:
    """Refuse what is no relation. Pyomo also takes a tuple with bounds, and markers such as `Constraint.Skip`."""
    if isinstance(term, RelationalExpression):
        is_valid = not np.any(getattr(term, "strict", False))
    else:
        is_valid = isinstance(term, tuple | type)
    if not is_valid:
        raise InputError(
            f"{_name(variation, step)} must return a dict of relations by name, each with <=, >= or == "
            "and a part of the model in it"
        )

"""An item's model as plain algebra, for any Pyomo solver."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import Constraint, PositiveIntegers, Var

from formulations.columns import Items
from formulations.errors import InputError
from formulations.formulation import Regime
from formulations.item import Item
from formulations.limits import LIMITS
from formulations.model import add_parameter, assemble
from formulations.paper.guess import first_guess
from formulations.paper.prices import price_range


def build_model(item: Item, scenario: int) -> Any:
    """The item's Pyomo model in scenario 1 (t1 ≥ t_d) or 2 (t1 ≤ t_d), for any Pyomo solver.

    It maximises `profit` over `price` (p), `stockout_time` (t1) and `cycle_length` (T), in the item's own
    units, from a starting point near the optimum. Its limits are the constraints `limits[name]`.
    It is plain algebra, chosen to suit this item's θ and δ, so build it again for other values of those two.

    >>> model = build_model(Item.example().replace(max_stock=40), scenario=1)
    >>> model.stockout_time.bounds, list(model.limits)
    ((0.08, None), ['max_stock'])
    """
    items = Items.from_item(item)
    formulation = items.formulation
    if scenario not in formulation.cycle.scenarios:
        raise InputError(f"scenario must be 1 or 2, not {scenario!r}")
    with np.errstate(all="ignore"):
        prices = price_range(items)
        guess = first_guess(items, prices, scenario)
    stockout_time = float(guess.stockout_time(items, scenario)[0])
    cycle_length = stockout_time + float(guess.shortage[0])
    values = {name: float(column[0]) for name, column in items.values.items()}
    regime = Regime(scenario, (0,) * len(formulation.splits))
    # Formulas must suit every phase as long as the whole cycle.
    trial = {"price": float(guess.price[0]), "stockout_time": item.t_d + cycle_length}
    model = assemble(formulation, regime, values, trial | {"cycle_length": item.t_d + 2 * cycle_length}).model
    model.price.bounds = float(prices.floor[0]), None if prices.endless[0] else float(prices.ceiling[0])
    model.stockout_time.set_value(stockout_time, skip_validation=True)
    model.cycle_length.set_value(cycle_length)
    add_limits(model, {name: values[name] for name in items.limits})
    return model


def add_limits(m: Any, limits: Mapping[str, float]) -> None:
    """A mutable parameter and a constraint for each limit."""
    m.limits = Constraint(list(limits))
    for name, number in limits.items():
        bound, quantity = add_parameter(m, name, number), m.component(LIMITS[name].quantity)
        match LIMITS[name].sense:
            case "min":
                m.limits[name] = quantity >= bound
            case "max":
                m.limits[name] = quantity <= bound
            case "fixed":
                m.limits[name] = quantity == bound
            case "multiple":
                m.cases = Var(domain=PositiveIntegers, initialize=1)
                m.limits[name] = quantity == m.cases * bound

"""State an item with its limits in plain algebra, on a model or a block that any Pyomo solver can take."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.core import Constraint, ConstraintList, Integers, PositiveIntegers, Var, value
from pyomo.repn import plugins as writers

from formulations.box import add_box, bounds_of_variable
from formulations.closed_forms.region import first_guess, price_range
from formulations.columns import Items
from formulations.errors import InputError
from formulations.formulation import Regime
from formulations.item import Item
from formulations.limits import LIMITS, PRICE_LIMITS
from formulations.model import ItemModel, add_parameter, new_model, start_decisions, state_item
from formulations.plain import make_plain
from formulations.tape import ON_ARRAYS, record

# Without this, `model.write` knows no format until the user has imported pyomo.environ.
writers.load()


def build_models(item: Item, *, bounded: bool = False) -> list[Any]:
    """Build an item's Pyomo model for each of its regimes. The best of their optima is the item's optimum.

    Args:
        item: The item.
        bounded: Whether every variable gets finite bounds around its start, as a global solver needs.

    Returns:
        A list of models as `build_model` makes them, in the order of their numbers.

    Examples:
        >>> len(build_models(Item.example().replace(discount_1_from=150, discount_1_cost=19)))
        4
    """
    count = len(Items.from_item(item).formulation.regimes)
    return [build_model(item, number, bounded=bounded) for number in range(1, count + 1)]


def build_model(item: Item, scenario: int, *, bounded: bool = False) -> Any:
    """Build an item's Pyomo model in one regime, for any Pyomo solver.

    The model maximises `profit` over `price` (p), `stockout_time` (t1) and `cycle_length` (T), in the item's own
    units, from a starting point near the optimum. Its limits are the constraints `limits[name]`. Its inputs are
    mutable parameters, and the bounds follow them.

    Many solvers take no conditionals, so a tiny θ or δ gets its Taylor series, which is exact to rounding for cycles
    up to 50 times the starting one. Build the model again for other values of those two inputs.

    Args:
        item: The item.
        scenario: 1 for t1 ≥ t_d, or 2 for t1 ≤ t_d. Credit and discounts add regimes, which are numbered on
            from 3. A shop has only the first.
        bounded: Whether every variable gets finite bounds around its start, as a global solver needs.

    Returns:
        A Pyomo `ConcreteModel`.

    Examples:
        >>> model = build_model(Item.example().replace(max_stock=40), scenario=1)
        >>> model.stockout_time.bounds, list(model.limits)
        ((0.08, None), ['max_stock'])
        >>> build_model(Item.example(), 1, bounded=True).cycle_length.bounds
        (0.17, 18.0)
    """
    items = Items.from_item(item)
    regimes = items.formulation.regimes
    if scenario not in range(1, len(regimes) + 1):
        allowed = {1: "1", 2: "1 or 2"}.get(len(regimes), f"from 1 to {len(regimes)}")
        raise InputError(f"scenario must be {allowed} for this item, not {scenario!r}")
    regime = regimes[int(scenario) - 1]
    return state_with_limits(new_model(regime), items, regime, bounded=bounded).model


def state_with_limits(
    m: Any, items: Items, regime: Regime, *, bounded: bool = False, editable: bool = False
) -> ItemModel:
    """State one regime of the only item in `items` on the empty Pyomo block `m`, ready for any solver.

    To `state_item`, this adds the item's limits and grids, the regime's borders and a starting point.
    """
    with np.errstate(all="ignore"):
        item_model = _state_at_start(m, items, regime, editable)
        add_limits(
            m, {name: float(column[0]) for name, column in items.limits.items()}, items.formulation.prices
        )
        _add_grids(m, items)
        _add_borders(item_model, _bound_price(m, items))
        if bounded:
            add_box(item_model, items)
    return item_model


def _state_at_start(m: Any, items: Items, regime: Regime, editable: bool) -> ItemModel:
    """State the item in plain algebra, and set its variables to a starting point."""
    formulation, values = items.formulation, {name: float(column[0]) for name, column in items.values.items()}
    item_model = state_item(m, formulation, regime, values, editable)
    cost = item_model.unit_cost
    priced = items.replace(unit_cost=np.array([value(cost)])) if cost.is_fixed() else items
    start = rough_policy(priced, regime.scenario)
    # The formulas that are chosen must suit every phase as long as the whole cycle.
    t_d, cycle = values["fresh_time"], start["cycle_length"]
    trial = start | {"stockout_time": t_d + cycle, "cycle_length": t_d + 2 * cycle}
    for variable in m.component_objects(Var):
        variable.set_value(trial.get(variable.local_name, trial["cycle_length"]), skip_validation=True)
    start_decisions(item_model.cycle, item_model.decisions, formulation.prices)
    make_plain(m)
    for variable in m.component_objects(Var):
        given = start.get(variable.local_name, start["stockout_time"])
        variable.set_value(float(np.clip(given, *bounds_of_variable(variable))), skip_validation=True)
    m.price.set_value(start["price"], skip_validation=True)
    start_decisions(item_model.cycle, item_model.decisions, formulation.prices)
    return item_model


def rough_policy(items: Items, scenario: int) -> dict[str, float]:
    """Return the paper's first guess at the price and the cycle."""
    if not items.formulation.is_paper:
        # Where waiting costs nothing because nobody waits, the guess would be one long shortage.
        dear = 1e3 * (items.h + items.theta * items.c)
        items = items.replace(backlog_cost=np.where(items.s + items.delta > 0, items.s, dear))
        if len(items.formulation.cycle.scenarios) == 1:
            items = items.replace(fresh_time=0 * items.t_d)
    guess = first_guess(items, price_range(items), scenario)
    stockout_time = float(guess.stockout_time(items, scenario)[0])
    return {
        "price": float(guess.price[0]),
        "stockout_time": stockout_time,
        "cycle_length": stockout_time + float(guess.shortage[0]),
    }


def add_limits(m: Any, limits: Mapping[str, float], prices: Sequence[str] = ("price",)) -> None:
    """Add a mutable parameter and a constraint for each limit. A limit on the price bounds each of `prices`."""
    bounded = {
        name if quantity == LIMITS[name].quantity else f"{name} on {quantity}": (name, m.component(quantity))
        for name in limits
        for quantity in (prices if name in PRICE_LIMITS else [LIMITS[name].quantity])
    }
    m.limits = Constraint([*bounded, "price_step", "cycle_step"])
    bounds = {name: add_parameter(m, name, number, editable=False) for name, number in limits.items()}
    for key, (name, quantity) in bounded.items():
        match LIMITS[name].sense:
            case "min":
                m.limits[key] = quantity >= bounds[name]
            case "max":
                m.limits[key] = quantity <= bounds[name]
            case "fixed":
                m.limits[key] = quantity == bounds[name]
            case "multiple":
                m.cases = Var(domain=PositiveIntegers, initialize=1)
                m.limits[key] = quantity == m.cases * bounds[name]


def _add_grids(m: Any, items: Items) -> None:
    """Add an integer variable and a constraint for each step in which the price or the cycle must move."""
    ending = float(np.nan_to_num(items.limit("price_ending")[0]))
    for name, quantity, offset in (("price_step", m.price, ending), ("cycle_step", m.cycle_length, 0.0)):
        if not math.isnan(step := float(items.limit(name)[0])):
            least = math.floor(-offset / step + 1e-9) + 1
            start = max(round((quantity.value - offset) / step), least)
            m.add_component(f"{name}s", count := Var(domain=Integers, bounds=(least, None), initialize=start))
            m.limits[name] = quantity == offset + count * add_parameter(m, name, step, editable=False)


def _bound_price(m: Any, items: Items) -> list[Any]:
    """Bound the price by formulas, which follow a changed input.

    If no bound says where demand ends, return the relation that keeps demand from being negative.
    """
    formulation = items.formulation
    if not formulation.price_covers_cost or "fixed_price" in items.limits:
        m.price.setlb(0)
    # A user's demand may end elsewhere than its curve does.
    has_choke_price = formulation.curve.concave and formulation.is_built_in and items.b[0] > 0
    if not (has_choke_price and price_range(items).sells[0]):
        return [m.demand_rate >= 0]
    # Pyomo takes no conditional as a bound.
    recording = record([formulation.curve.choke_price(m.demand_scale, m.price_sensitivity, m.noise_mean)])
    settling = ON_ARRAYS | {"if": lambda test, then, otherwise: then if value(test) else otherwise}
    m.price.setub(recording.tape.replay(settling, [], recording.parameters)[0])
    return []


def _add_borders(item_model: ItemModel, relations: list[Any]) -> None:
    """Add the constraints `borders`: the given relations, and those that keep each split on its side."""
    m = item_model.model
    for quantity, lower, upper in item_model.sides:
        relations += [] if lower is None else [m.component(quantity) >= lower]
        relations += [] if upper is None else [m.component(quantity) <= upper]
    if relations:
        m.borders = ConstraintList()
        for relation in relations:
            m.borders.add(relation)

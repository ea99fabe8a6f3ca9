"""How the optimum moves with each parameter, and what it costs to have misjudged one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from formulations import InputError, Item
from formulations.columns import Items
from formulations.inputs import STEPS, label
from formulations.item import as_columns
from formulations.limits import LIMITS
from formulations.schema import schema_for
from formulations.variations.shop_row import AT_CURRENT_PRICE
from formulations.variations.week import LEVELS, WEEKDAY_DEMANDS
from runners.analysis.policies.policy import (
    Policy,
    changed_item,
    earned,
    finite_number,
    gain_over,
    is_cost_only,
    is_price_held,
    is_shop,
    is_simulated,
    policy_names,
)
from runners.analysis.policies.valuation import full_policy, node_factors, own_variables, value_policy
from runners.analysis.policies.variants import Customize, earnings, solve_variants, variant_groups
from runners.phrases import as_message
from runners.results import CHOSEN_DAYS, VALUE_PREFIX, Columns, Result, frame_html
from runners.shop.pages.shop_rows import keeping_in_shop
from runners.solving import solve

PAPER_STEPS = (-50, -25, 25, 50)
MAX_STEPS = 1000
RESPONSES = ("price", "cycle_length", "order_quantity", "profit")
_SOLVED = ("status", "regime", "price", "stockout_time", "cycle_length", "order_quantity", "profit")
#: The parameters that do not enter one item's expected profit.
_OUTSIDE_PROFIT = ("noise_sd", "unit_volume")
#: The relative step of the central differences. Optima are polished to about 1e-12.
_DIFFERENCE_STEP = 1e-5
#: Slopes to the left and right that differ by more than this share mark a kink or a jump.
_KINK = 0.02


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The columns of both frames are described in docs/reference/studies.md."""

    base: Result
    #: A row for each parameter and step.
    table: pd.DataFrame
    #: By parameter: the % change of each response per 1% change. NaN where there is no single slope.
    elasticities: pd.DataFrame

    def _repr_html_(self) -> str | None:
        return frame_html(self.table)


def sensitivity(
    item: Item,
    *,
    steps: Iterable[float] = PAPER_STEPS,
    parameters: Iterable[str] | None = None,
    customize: Customize = None,
    variations: Iterable[Any] | None = None,
    **changes: Any,
) -> Sensitivity:
    """Solve the item again with one parameter at a time changed by each of `steps`, in per cent.

    `parameters` are names or symbols, and may include the item's limits. By default they are all that
    enter expected profit, those of its variations among them. `customize`, `variations` and other keywords are as
    for `solve`.

    A parameter that is 0 stays 0, and one that leaves its range gives an `invalid` row. Elasticities are
    measured over ±0.001%. The result's `base` is that of the unchanged item.

    >>> study = sensitivity(Item.example(), steps=[50], parameters=["s"])
    >>> study.table[["parameter", "value", "price", "profit_lost"]].round(2)
          parameter  value  price  profit_lost
    0  backlog_cost    7.5  36.45         2.29
    """
    item = changed_item(item, "sensitivity", variations, changes)
    names, percents = _checked_names(item, parameters), _checked_steps(steps)
    base = solve(item, customize=customize)
    return Sensitivity(base, _table(base, names, percents, customize), _elasticities(base, names, customize))


def base_and_elasticities(
    item: Item, parameters: Iterable[str] | None, customize: Customize
) -> tuple[Result, pd.DataFrame]:
    """As `sensitivity`, without the table, which takes most of the time."""
    names = _checked_names(item, parameters)
    base = solve(item, customize=customize)
    return base, _elasticities(base, names, customize)


def numbers_of(item: Item) -> dict[str, float]:
    """The inputs that can be scaled. A shop's `demand_sd` is one even where it was assumed."""
    numbers = {name: value for name, value in item.to_dict().items() if isinstance(value, float)}
    items = Items.from_item(item)
    if is_shop(items.formulation) and item.dispersion is None:
        numbers["demand_sd"] = float(items.values["demand_sd"][0])
    return numbers


def unseen_by_model(item: Item) -> list[str]:
    """The inputs of a shop that only the simulation follows. A count's deviation follows from its mean."""
    return ["lifo_share", *WEEKDAY_DEMANDS, *["demand_sd"] * (item.demand_sd is None)]


def _checked_names(item: Item, parameters: Iterable[str] | None) -> list[str]:
    schema, numbers = schema_for(item.variations), numbers_of(item)
    if parameters is None:
        formulation = Items.from_item(item).formulation
        left_out = {*_OUTSIDE_PROFIT, *STEPS, *LIMITS} - {*formulation.cycle.own_limits}
        left_out |= {name for each in schema.variations for name in each.count_inputs}
        left_out |= set() if is_shop(formulation) else {"lead_time"}
        left_out |= {"price_sensitivity", "current_price", "elasticity"} if is_cost_only(item) else set()
        # A week takes only whole days, and whole units only whole cases.
        left_out |= {"lead_time", "shelf_life"} if item.delivery_days else {*WEEKDAY_DEMANDS}
        left_out |= {"case_size"} if item.whole_units == "yes" else set()
        return [name for name in numbers if name not in left_out]
    names = []
    for spelling in [parameters] if isinstance(parameters, str) else parameters:
        name = schema.named(str(spelling))
        if name is None or schema.inputs[name].choices:
            raise InputError(f"cannot vary {spelling!r}; choose from {', '.join(numbers)}")
        if name not in numbers:
            lack = "has no such limit" if name in LIMITS else "gives no value for it"
            raise InputError(f"cannot vary {label(name)}, since the item {lack}")
        names.append(name)
    if not names:
        raise InputError("parameters is empty; name at least one")
    return list(dict.fromkeys(names))


def _checked_steps(steps: Iterable[float]) -> np.ndarray:
    if isinstance(steps, str) or not isinstance(steps, Iterable):
        raise InputError(f"steps must be a list of changes in per cent, such as [-10, 10], not {steps!r}")
    percents = list(dict.fromkeys(finite_number("a step in per cent", step, lowest=-100) for step in steps))
    if not 0 < len(percents) <= MAX_STEPS:
        raise InputError(f"give from 1 to {MAX_STEPS} steps, not {len(percents)}")
    return np.array(percents)


def _scaled(item: Item, names: Sequence[str], factors: np.ndarray) -> Columns:
    """A copy of the item for each name and factor. The factors change fastest."""
    size, numbers = len(names) * len(factors), numbers_of(item)
    columns = as_columns(dict.fromkeys(names, np.nan) | item.to_dict(), size)
    with np.errstate(over="ignore"):
        for index, name in enumerate(names):
            columns[name][index * len(factors) : (index + 1) * len(factors)] = numbers[name] * factors
    return columns


def _table(base: Result, names: Sequence[str], percents: np.ndarray, customize: Customize) -> pd.DataFrame:
    columns = _scaled(base.item, names, 1 + percents / 100)
    solved = solve_variants(base.item, columns, customize, cross_check=True)
    varied, best = np.repeat(names, len(percents)), earnings(solved)
    try:
        policy = full_policy(base)
    except InputError as error:
        policy, note = None, f"profit_lost is empty: {error}"
        solved["message"] = np.array([as_message(each, note) for each in solved["message"]])
    is_invalid = solved["status"] == "invalid"
    # Inputs out of their range cannot be edited.
    kept, kept_breaks = (
        keeping_in_shop(base, columns, ~is_invalid, is_price_held(base.item))
        if is_simulated(base)
        else _keeping_policy(base.item, policy, columns, customize, ~is_invalid | (customize is None))
    )
    kept[is_invalid] = np.nan
    lost = gain_over(kept, best)
    if is_simulated(base):
        # A search in the simulation may end a little short of a policy that is allowed.
        lost[(lost < 0) & (kept_breaks == "")] = 0
    today = earned(base) or np.nan
    change, nothing = 100 * (best - today) / abs(today), np.full(len(best), np.nan)
    outcome = {"profit_change_percent": change, "kept_profit": kept}
    if is_cost_only(base.item):
        outcome = dict.fromkeys(outcome, nothing) | {
            "running_cost_change_percent": -change,
            "kept_running_cost": -kept,
        }
    table = {
        "parameter": varied,
        "change_percent": np.tile(percents, len(names)),
        "value": [columns[name][row] for row, name in enumerate(varied)],
        **{name: solved.get(name, nothing) for name in (*_SOLVED, *_added(base))},
        **outcome,
        "profit_lost": lost,
        "kept_breaks": kept_breaks,
        "binding": solved["binding"],
        "message": solved["message"],
    }
    return pd.DataFrame(table).astype({"regime": "Int64"})


def _added(base: Result) -> list[str]:
    return [name for name in base.added if name not in (AT_CURRENT_PRICE, "profit_error")] + [
        VALUE_PREFIX + name for name in base.variables
    ]


def _keeping_policy(
    item: Item, policy: Policy | None, columns: Columns, customize: Customize, valid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What today's policy earns on each changed item, and the limits that it then breaks."""
    kept, broken = np.full(len(valid), np.nan), np.full(len(valid), "", dtype=object)
    if policy is None or None in policy.values():
        return kept, broken
    names = policy_names(Items.from_item(item).formulation)
    for node_factor in node_factors(customize):
        for rows, items in variant_groups(item, columns, customize, node_factor, valid & np.isnan(kept)):
            # A change that switches a variation off leaves a model with other decisions.
            if policy_names(items.formulation) == names and policy.keys() >= set(own_variables(items)):
                price = items.limit("fixed_price") if is_price_held(item) else policy["price"]
                valued = value_policy(items, policy | {"price": price})
                kept[rows] = valued.levels["profit"]
                broken[rows] = [
                    ";".join(name for name, where in valued.broken.items() if where[row])
                    for row in range(len(rows))
                ]
    return np.where(np.isfinite(kept), kept, np.nan), broken


def _elasticities(base: Result, names: Sequence[str], customize: Customize) -> pd.DataFrame:
    if is_simulated(base):
        # A simulated optimum is not smooth, so a shop's slopes are its model's.
        base = solve(base.item, simulation=False)
    responses = [*RESPONSES, *(name for name in _added(base) if name not in (*LEVELS, CHOSEN_DAYS))]
    frame = pd.DataFrame(np.nan, index=pd.Index(names, name="parameter"), columns=responses)
    if earned(base) is None:
        return frame
    solved = solve_variants(
        base.item,
        _scaled(base.item, names, np.array([1 - _DIFFERENCE_STEP, 1 + _DIFFERENCE_STEP])),
        customize,
        simulation=False,
    )
    for response in responses:
        level = getattr(base, response) or np.nan
        below, above = solved.get(response, np.full(2 * len(names), np.nan)).reshape(-1, 2).T
        # Over the level's size, so that a positive elasticity means "rises" for a loss too.
        step = _DIFFERENCE_STEP * abs(level)
        left, right = (level - below) / step, (above - level) / step
        slope = (left + right) / 2
        is_smooth = np.abs(right - left) <= _KINK * np.maximum(np.abs(slope), 0.05)
        frame[response] = np.where(is_smooth, slope.round(8) + 0.0, np.nan)
    frame.loc[frame.index.isin(unseen_by_model(base.item))] = np.nan
    return frame

"""How the optimum moves with each parameter, and what it costs to have misjudged one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from formulations import InputError, Item
from formulations.columns import Items
from formulations.inputs import INPUTS, PARAMETERS, input_named, label
from formulations.user_curve import curve_for
from runners.results import Columns, Result
from runners.solving import solve
from runners.studies.policy import Policy, breaks, finite_number, quantities, require_item
from runners.studies.variants import OUTSIDE_PROFIT, copies, solve_variants

PAPER_STEPS = (-50, -25, 25, 50)
MAX_STEPS = 1000
RESPONSES = ("price", "cycle_length", "order_quantity", "profit")
_STUDIED = tuple(name for name in PARAMETERS if name not in OUTSIDE_PROFIT)
_SOLVED = ("status", "regime", "price", "stockout_time", "cycle_length", "order_quantity", "profit")
#: The relative step of the central differences. Optima are polished to about 1e-12.
_NUDGE = 1e-5
#: Slopes to the left and right that differ by more than this share mark a kink or a jump.
_KINK = 0.02


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The columns of both frames are described in docs/studies.md."""

    base: Result
    #: A row for each parameter and step.
    table: pd.DataFrame
    #: By parameter: the % change of each response per 1% change. NaN where there is no single slope.
    elasticities: pd.DataFrame


def sensitivity(
    item: Item, *, steps: Iterable[float] = PAPER_STEPS, parameters: Iterable[str] | None = None
) -> Sensitivity:
    """Solve the item again with one parameter at a time changed by each of `steps`, in per cent.

    `parameters` are names or symbols, and may include the item's limits. By default they are all that
    enter expected profit.

    >>> study = sensitivity(Item.example(), steps=[50], parameters=["s"])
    >>> study.table[["parameter", "value", "price", "profit_lost"]].round(2)
          parameter  value  price  profit_lost
    0  backlog_cost    7.5  36.45         2.29
    """
    require_item(item, "sensitivity")
    names, percents = _checked_names(item, parameters), _checked_steps(steps)
    base = solve(item)
    return Sensitivity(base, _table(base, names, percents), _elasticities(base, names))


def _checked_names(item: Item, parameters: Iterable[str] | None) -> list[str]:
    if parameters is None:
        return list(_STUDIED)
    names = []
    for spelling in [parameters] if isinstance(parameters, str) else parameters:
        name = input_named(str(spelling))
        if name not in INPUTS:
            raise InputError(f"cannot vary {spelling!r}; choose from {', '.join([*_STUDIED, *item.limits])}")
        if name not in item.to_dict():
            raise InputError(f"cannot vary {label(name)}, since the item has no such limit")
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
    """A copy for each name and factor. The factors change fastest."""
    columns = copies(item, len(names) * len(factors))
    with np.errstate(over="ignore"):
        for index, name in enumerate(names):
            columns[name][index * len(factors) : (index + 1) * len(factors)] *= factors
    return columns


def _table(base: Result, names: Sequence[str], percents: np.ndarray) -> pd.DataFrame:
    columns = _scaled(base.item, names, 1 + percents / 100)
    solved = solve_variants(columns, cross_check=True)
    varied = np.repeat(names, len(percents))
    kept_profit, kept_breaks = _keeping_policy(base, columns)
    kept_profit[solved["status"] == "invalid"] = np.nan
    lost = solved["profit"] - kept_profit
    # Where the policy is still the best, the two profits differ only by rounding.
    lost[np.abs(lost) <= 1e-11 * np.abs(solved["profit"])] = 0
    today = base.profit or np.nan
    table = {
        "parameter": varied,
        "change_percent": np.tile(percents, len(names)),
        "value": [columns[name][row] for row, name in enumerate(varied)],
        **{name: solved[name] for name in _SOLVED},
        "profit_change_percent": 100 * (solved["profit"] - today) / abs(today),
        "kept_profit": kept_profit,
        "profit_lost": lost,
        "kept_breaks": kept_breaks,
        "binding": solved["binding"],
        "message": solved["message"],
    }
    return pd.DataFrame(table).astype({"regime": "Int64"})


def _keeping_policy(base: Result, columns: Columns) -> tuple[np.ndarray, list[str]]:
    """What today's p, t1 and T earn on each changed item, and the limits that they then break."""
    items, policy = Items.from_columns(curve_for(base.item.demand_curve), columns), Policy.of(base)
    if policy is None:
        return np.full(len(items), np.nan), [""] * len(items)
    levels = quantities(items, policy)
    with np.errstate(all="ignore"):
        broken = {name: breaks(name, bound, levels, policy) for name, bound in items.limits.items()}
    names = [";".join(name for name in broken if broken[name][row]) for row in range(len(items))]
    return np.where(np.isfinite(levels["profit"]), levels["profit"], np.nan), names


def _elasticities(base: Result, names: Sequence[str]) -> pd.DataFrame:
    frame = pd.DataFrame(np.nan, index=pd.Index(names, name="parameter"), columns=RESPONSES)
    if base.profit is None:
        return frame
    solved = solve_variants(_scaled(base.item, names, np.array([1 - _NUDGE, 1 + _NUDGE])))
    for response in RESPONSES:
        level = getattr(base, response) or np.nan
        below, above = solved[response].reshape(-1, 2).T
        # Over the level's size, so that a positive elasticity means "rises" for a loss too.
        left, right = (level - below) / (_NUDGE * abs(level)), (above - level) / (_NUDGE * abs(level))
        slope = (left + right) / 2
        is_smooth = np.abs(right - left) <= _KINK * np.maximum(np.abs(slope), 0.05)
        frame[response] = np.where(is_smooth, slope.round(8) + 0.0, np.nan)
    return frame

"""Compute what the page and the figures say about one item: its price curve, its surface and its other studies."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from formulations import InputError, Item
from formulations.closed_forms.region import price_range
from formulations.columns import Items
from formulations.item import as_columns
from formulations.limits import LIMITS, PRICE_LIMITS
from formulations.units import TIME
from runners.analysis.curvature import Curvature, curvature
from runners.analysis.pages.page import Plot
from runners.analysis.policies.policy import (
    decisions_of,
    is_price_held,
    kind_of_item,
    policy_of,
)
from runners.analysis.policies.profile import Phase, trace_phases
from runners.analysis.policies.valuation import Valuation, is_outside, value_policies
from runners.analysis.policies.variants import ERRORS_WITHOUT_LIMIT, build_model_of, solve_variants
from runners.analysis.risk.simulation import simulate_quietly
from runners.analysis.roles import Customize, Policy, SimulationRun
from runners.analysis.sensitivity import choose_parameters, find_elasticities, tabulate_changes
from runners.engine.problem import GroupProblem
from runners.results import Result, goal_of
from runners.solving import solve

#: The page changes each parameter by this many per cent, up and down.
STEP_PERCENT = 25
#: The prices on the curve. A user's own model is compiled and searched anew at each, so it gets fewer.
_CURVE_POINTS, _CURVE_POINTS_OF_OWN_MODEL = 80, 20
_SURFACE_POINTS = 33
#: The price curve runs to this many times the best margin, or else to where demand ends.
_MARGINS = 2.5
#: The surface reaches this share of the margin to each side of the best price, and this share of other decisions.
_PRICE_REACH, _REACH = 0.5, 0.7


@dataclass(frozen=True)
class PriceCurve:
    """The best value of an item's goal at each price. It is NaN where no cycle is allowed, or none is best."""

    prices: np.ndarray
    #: With the best cycle that the limits allow. The limits on the price itself are set aside.
    values: np.ndarray
    #: With no limits at all. None if the item has no limit on its cycle.
    unlimited: np.ndarray | None


@dataclass(frozen=True)
class Surface:
    """The value of an item's goal over two decisions, around the optimum."""

    decisions: tuple[str, str]
    optimum: tuple[float, float]
    across: np.ndarray
    up: np.ndarray
    #: As [up, across]. NaN where there is no such policy, or the model has no value for it.
    values: np.ndarray
    #: Where the policy breaks an inequality. Grids and equalities hold only on lines, and are set aside.
    is_infeasible: np.ndarray
    #: The times that keep their share of the cycle. Every other decision keeps its value.
    in_proportion: tuple[str, ...]


class ItemStudy:
    """All the studies of one item. Each is computed when it is first asked for, and is None if it does not apply."""

    def __init__(self, item: Item, customize: Customize = None, over: Sequence[str] = ()) -> None:
        """Solve the item. `over` names the two decisions of the `surface`."""
        self.item, self.customize, self._over = item, customize, over
        self.result, self.kind = solve(item, customize=customize), kind_of_item(item)
        self.goal = goal_of(self.result)
        #: Why the policy was not simulated, once `run` has been asked for.
        self.not_simulated = ""

    @cached_property
    def policy(self) -> Policy | None:
        try:
            return policy_of(self.result)
        except InputError as error:
            self.not_simulated = str(error)
            return None

    @cached_property
    def changes(self) -> pd.DataFrame:
        percents = np.array([-STEP_PERCENT, STEP_PERCENT], dtype=float)
        return tabulate_changes(self.result, choose_parameters(self.item), percents, self.customize)

    @cached_property
    def elasticities(self) -> pd.DataFrame:
        return find_elasticities(self.result, choose_parameters(self.item), self.customize)

    @cached_property
    def price_curve(self) -> PriceCurve | None:
        return trace_price_curve(self.result, self.customize)

    @cached_property
    def curvature(self) -> Curvature | None:
        if self.result.status == "optimal" and not self.kind.caveat:
            with suppress(InputError):
                return curvature(self.item, customize=self.customize)
        return None

    @cached_property
    def surface(self) -> Surface | None:
        if self.policy is None:
            return None
        # A simulation moves the plan, while the surface is the model's and peaks at the model's optimum.
        modelled = (
            solve(self.item, customize=self.customize, simulation=False) if self.kind.caveat else self.result
        )
        return map_surface(modelled, self._over, self.customize)

    @cached_property
    def phases(self) -> dict[str, Phase] | None:
        if self.policy is None or self.kind.caveat:
            return None
        try:
            return trace_phases(self.item, self.policy, self.customize)
        except InputError as error:
            self.not_simulated = str(error)
            return None

    @cached_property
    def run(self) -> SimulationRun | None:
        if self.policy is None or not (self.kind.caveat or self.phases):
            return None
        if self.customize:
            self.not_simulated = "the simulation cannot follow what customize edits, so none was run"
            return None
        try:
            return simulate_quietly(self.item, {}, optimum=self.result)
        except InputError as error:
            self.not_simulated = str(error)
            return None

    @cached_property
    def own_plots(self) -> dict[str, tuple[str, Plot]]:
        """The headings and the plots that the item's kind draws from its simulation."""
        return (
            self.policy and self.kind.caveat and self.run and self.kind.illustrate(self.result, self.policy)
        ) or {}


def trace_price_curve(result: Result, customize: Customize = None) -> PriceCurve | None:
    """Solve the item at many fixed prices. None if it has several prices, or cannot say what another would sell."""
    formulation = Items.from_item(result.item).formulation
    if is_price_held(result.item) or len(formulation.prices) > 1:
        return None
    item = kind_of_item(result.item).hold_choices(result)
    on_price: dict[str, Any] = dict.fromkeys([*PRICE_LIMITS, "price_step", "price_ending"])
    on_cycle = dict.fromkeys(
        name for name in (*LIMITS, "cycle_step") if name not in formulation.cycle.own_limits
    )
    any_price, free = item.replace(**on_price), item.replace(**on_price | on_cycle)
    try:
        free_price = solve(free, cross_check=False, customize=customize).price if item != free else None
    except ERRORS_WITHOUT_LIMIT:
        any_price, free, free_price = item, item, None
    count = _CURVE_POINTS if formulation.is_built_in and not customize else _CURVE_POINTS_OF_OWN_MODEL
    prices = _choose_prices(result, free, free_price, count)

    def solve_at_prices(item: Item) -> np.ndarray:
        columns = as_columns(item.to_dict(), len(prices)) | {"fixed_price": prices}
        return solve_variants(item, columns, customize).get(goal_of(result).column, np.nan * prices)

    return PriceCurve(
        prices, solve_at_prices(any_price), None if any_price == free else solve_at_prices(free)
    )


def _choose_prices(result: Result, free: Item, free_price: float | None, count: int) -> np.ndarray:
    """Return prices from the unit cost to well past the best price, whatever the units."""
    items, cost = Items.from_item(free), free.c
    with np.errstate(all="ignore"):
        end = float(price_range(items).ceiling[0])
        markup = float(items.curve.markup_price(items.c, items.a, items.b, items.mu)[0])
    best_prices = [price for price in (result.price, free_price) if price is not None and price > cost]
    peak = max(best_prices, default=markup if cost < markup < end else 2 * cost or 1.0)
    high = min(cost + _MARGINS * (peak - cost), end if end > cost else np.inf)
    # A best price below the cost gets some room on its left too.
    low = cost if result.price is None else min(cost, 0.9 * result.price)
    prices = np.linspace(low, high, count, endpoint=False)
    return np.unique([price for price in (*prices, result.price) if price])


def map_surface(result: Result, over: Sequence[str] = (), customize: Customize = None) -> Surface | None:
    """Value a grid of policies over two decisions, by default the first two that are free. None without two."""
    if result.item.delivery_days is not None:
        if over:
            raise InputError(
                "over cannot be combined with delivery_days, whose levels only a simulation can value"
            )
        return None
    if (policy := policy_of(result)) is None or not (over := _choose_axes(result, policy, over)):
        return None
    group = build_model_of(result.item, customize)
    decisions = decisions_of(group.items.formulation.variations)
    times = {"stockout_time", *(each.name for each in decisions if each.unit == TIME)}
    across, up = (_space_axis(name, policy, group.items.c[0], is_time=name in times) for name in over)
    grid = dict(zip(over, (each.ravel() for each in np.meshgrid(across, up)), strict=True))
    stretched = [name for name in policy if name in times and name not in over and "cycle_length" in over]
    grid |= {name: policy[name] * grid["cycle_length"] / policy["cycle_length"] for name in stretched}

    scores, is_infeasible = _mask_surface(group, value_policies(group, policy | grid))
    return Surface(
        decisions=(over[0], over[1]),
        optimum=(policy[over[0]], policy[over[1]]),
        across=across,
        up=up,
        values=goal_of(result).sense * scores.reshape(len(up), -1),
        is_infeasible=is_infeasible.reshape(len(up), -1),
        in_proportion=tuple(stretched),
    )


def _choose_axes(result: Result, policy: Policy, over: Sequence[str]) -> list[str]:
    names = [name for name in policy if name != "price" or not is_price_held(result.item)]
    if over:
        given = [over] if isinstance(over, str) else list(over)
        if len(given) != 2 or len(set(given) & set(names)) != 2:
            raise InputError(f"over must name two of {', '.join(names)}, not {', '.join(map(str, given))}")
        return given
    fixed = {LIMITS[name].quantity for name in result.item.limits if LIMITS[name].sense == "fixed"}
    usual = dict.fromkeys(["price", "order_up_to", "cycle_length", *names])
    free = [name for name in usual if name in names and name not in fixed]
    return free[:2] if len(free) > 1 else []


def _space_axis(name: str, policy: Policy, unit_cost: float, *, is_time: bool) -> np.ndarray:
    """Return the values of a decision along its axis, with the optimum in the middle."""
    level = policy[name]
    if name == "price":
        half_width = _PRICE_REACH * min(abs(level - unit_cost) or np.inf, level)
    else:
        half_width = _REACH * abs(level) or (policy["cycle_length"] / 2 if is_time else 1.0)
    return level + half_width * np.linspace(-1, 1, _SURFACE_POINTS)


def _mask_surface(group: GroupProblem, valued: Valuation) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores where the decisions are within their own bounds, and where an inequality is broken."""
    levels, equalities = valued.levels, {grid.name for grid in group.grids}
    equalities |= {name for name, limit in LIMITS.items() if limit.sense == "fixed"}
    equalities |= {
        name
        for name in valued.broken
        if name not in LIMITS and np.any(levels.get(f"{name} floor", 0) == levels.get(f"{name} ceiling", 1))
    }
    nowhere = np.zeros(len(levels["maximand"]), dtype=bool)
    axes = {axis.name for compiled in group.regimes for axis in compiled.axes}
    outside = np.any(
        [nowhere, *(is_outside(levels, name) for name in axes if f"{name} floor" in levels)], axis=0
    )
    infeasible = np.any(
        [nowhere, *(mask for name, mask in valued.broken.items() if name not in equalities)], axis=0
    )
    return np.where(outside, np.nan, levels["maximand"]), infeasible

"""Value a given policy in an item's model: what it earns, cost by cost, and which limits it breaks."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations import InputError, Item
from formulations.columns import Items
from formulations.limits import LIMITS, PRICE_LIMITS
from formulations.tape import ON_ARRAYS
from formulations.units import NUMBER
from runners.analysis.policies.policy import decisions_of, kind_of_item, list_decisions, money_goal
from runners.analysis.policies.variants import build_model_of
from runners.analysis.roles import Customize, Policy, PolicyValue, kind_of
from runners.engine.problem import GroupProblem, Solution, refine_quadrature
from runners.results import Goal, Result, goal_of

#: An optimum rests on its limits only to within this share.
_LIMIT_SLACK = 1e-8
#: A wait is the difference of two times, so it is as uncertain as a bound of this share of the cycle would be.
_WAIT_ROUNDING = 1e-6
#: A policy may pass a regime's border by this share. It is less than the gap that a regime leaves before the next
#: one's threshold, so that the threshold itself belongs to the next regime.
_BORDER_SLACK = 3e-11
#: A result that was rounded onto a threshold may fall short of it by this share.
_THRESHOLD_SLACK = 1e-9
#: The secant method stops at an error of two units in the last place. A final error above the second share means
#: that the regime has no such policy.
_LAST_PLACE, _NO_ROOT, _MOST_SECANT_STEPS = 4e-16, 1e-9, 60
#: An amount below this share of the revenue is a rounding error.
_NEGLIGIBLE_MONEY = 1e-6
_COST_WORDS = {"backlogging": "backlog"}


class BeyondModelError(InputError):
    """The policy is well formed, but the model has no value for it."""


@dataclass(frozen=True)
class Valuation:
    """What policies do, as arrays with an entry for each. They are NaN where the model cannot value a policy."""

    #: The value of every quantity that the model names. `maximand` is the goal, signed so that more is better.
    levels: dict[str, np.ndarray]
    #: For each limit, step or constraint, the mask of the policies that break it.
    broken: dict[str, np.ndarray]


def value_for_item(item: Item, policy: Policy, customize: Customize = None) -> PolicyValue:
    """Value one policy. Raise an InputError if it sells nothing, or the model has no value for it."""
    group = build_model_of(item, customize)
    valued = value_policies(group, policy)
    levels = {name: float(column[0]) for name, column in valued.levels.items()}
    with np.errstate(all="ignore"):
        demand = (
            levels["demand_rate"] if customize else group.items.demand_rate(np.array([policy["price"]]))[0]
        )
    stated = f"demand at price {policy['price']:g} is {demand:g}"
    if demand <= 0 or demand == math.inf:
        raise InputError(f"{stated}; it must be finite and above 0")
    if not customize and math.isnan(levels["profit"]) and demand >= (item.production_rate or math.inf):
        raise InputError(f"{stated}; it must be below production_rate")
    _check_bounds(group, levels)
    if not all(
        math.isfinite(levels[name]) for name in ("profit", "maximand", "order_quantity", *group.money)
    ):
        raise BeyondModelError(kind_of_item(item).why_no_value)
    words = {name: describe_breach(group, name, levels) for name, rows in valued.broken.items() if rows[0]}
    return PolicyValue(levels, group.money, words)


def value_policies(group: GroupProblem, policy: Policy) -> Valuation:
    """Value many policies for the one item of `group`. Each decision is a number or an array."""
    copies = np.zeros(max(np.size(level) for level in policy.values()), dtype=int)
    (solution,) = refine_quadrature(
        [group], lambda groups: [locate_policy(groups[0][copies], policy)], together=True
    )
    return _value_solution(solution, policy)


def value_on_groups(
    groups: Sequence[GroupProblem], policy_for: Callable[[GroupProblem], Policy]
) -> Iterator[tuple[np.ndarray, Valuation]]:
    """Value a policy for each of many items. Yield the valuations with the rows of the table that they are for."""
    for solution in refine_quadrature(
        groups, lambda finer: [locate_policy(each, policy_for(each)) for each in finer]
    ):
        yield solution.problem.rows, _value_solution(solution, policy_for(solution.problem))


@np.errstate(all="ignore")
def locate_policy(group: GroupProblem, policy: Policy) -> Solution:
    """Find the regime in which each item's policy lies, and the solver's unknowns there.

    On the border between two regimes, a policy gets the better side. Where nobody would buy, demand is taken as 0.
    """
    items, policy = group.items, _as_arrays(policy, len(group))
    group = group.with_values(
        noise_mean=np.maximum(items.mu, -items.curve.demand(policy["price"], items.a, items.b))
    )
    best_regime, best = np.zeros(len(group), dtype=int), np.full(len(group), -np.inf)
    point = np.full((len(group), max(len(each.axes) for each in group.regimes)), np.nan)
    for regime, compiled in enumerate(group.regimes, 1):
        x = kind_of(items.formulation).find_unknowns(group, regime, policy)
        x = _solve_for_unknowns(group, regime, policy) if x is None else x
        score = group.evaluate(regime, x, ("maximand",))["maximand"]
        is_better = score > best
        for border in (each for each in compiled.conditions if each.is_border):
            floor, level, ceiling = evaluate_condition(group, regime, x, border.key)
            is_better &= level >= floor - (_THRESHOLD_SLACK if border.quantity else _BORDER_SLACK) * np.abs(
                floor
            )
            is_better &= level <= ceiling + _BORDER_SLACK * np.abs(ceiling)
        best_regime[is_better], best[is_better], point[is_better, : len(x)] = (
            regime,
            score[is_better],
            x.T[is_better],
        )
    return group.solution_at(best_regime, point)


def evaluate_condition(group: GroupProblem, regime: int, x: np.ndarray, key: str) -> tuple[np.ndarray, ...]:
    """Return the floor, the value and the ceiling of one of a regime's conditions."""
    return tuple(group.evaluate(regime, x, (f"{key} floor", key, f"{key} ceiling")).values())


def _as_arrays(policy: Policy, size: int) -> Policy:
    return {name: np.broadcast_to(np.asarray(level, float), size) for name, level in policy.items()}


def _solve_for_unknowns(group: GroupProblem, regime: int, policy: Policy) -> np.ndarray:
    """Return a regime's unknowns. Each that is no decision, such as a phase, is found from one decision in turn."""
    compiled, size = group.regimes[regime - 1], len(group)
    axes = [axis.name for axis in compiled.axes]
    x = np.array([policy.get(name, np.zeros(size)) for name in axes], dtype=float)

    def error_in(name: str) -> Any:
        tape, parameters = compiled.select([name])
        return (
            tape.replay(ON_ARRAYS, list(x), [group.items.values[each] for each in parameters])[0]
            - policy[name]
        )

    open_axes = [index for index, axis in enumerate(axes) if axis not in policy]
    derived = [name for name in list_decisions(group.items) if name not in axes]
    for index, name in zip(open_axes, derived, strict=True):
        # This is the secant method from 0, which ends at once where the decision is linear in the unknown.
        tolerance, last, last_error = _LAST_PLACE * np.abs(policy[name]), np.zeros(size), error_in(name)
        # An unknown that has no unit is a share, whose second point is 1. Any other is in the decision's unit.
        second = 1 if compiled.axes[index].unit == NUMBER else -last_error
        x[index] = np.where(np.abs(last_error) <= tolerance, 0, second)
        for _ in range(_MOST_SECANT_STEPS):
            error = error_in(name)
            moves = (np.abs(error) > tolerance) & (error != last_error)
            if not moves.any():
                break
            step = np.where(moves, error * (x[index] - last) / (error - last_error), 0)
            last, last_error = x[index].copy(), error
            x[index] -= step
        has_no_root = np.abs(error) > _NO_ROOT * (np.abs(policy[name]) + policy["cycle_length"])
        x[index] = np.where(has_no_root, np.nan, x[index])
    return x


@np.errstate(all="ignore")
def _value_solution(solution: Solution, policy: Policy) -> Valuation:
    group, items = solution.problem, solution.problem.items
    levels = _evaluate_levels(solution) | _as_arrays(policy, len(group))
    # An edited model may still have a negative demand, and then has no value.
    on_curve = items.curve.demand(levels["price"], items.a, items.b)
    has_no_value = np.isnan(levels["profit"]) | (levels["demand_rate"] < -_LIMIT_SLACK * np.abs(on_curve))
    # A cost that only another regime has is 0 in this one.
    levels |= {name: np.nan_to_num(levels[name]) for name in group.money}
    if items.formulation.edited:
        # As in a result, whatever else an edit did to the profit counts as extra cost, so that the amounts add up.
        rest = 2 * levels["revenue"] - sum(levels[name] for name in group.money) - levels["profit"]
        levels["extra_cost"] += np.where(np.abs(rest) > _BORDER_SLACK * np.abs(levels["revenue"]), rest, 0)
    levels |= {
        name: np.where(has_no_value, np.nan, levels[name]) for name in ("profit", "maximand", *group.money)
    }
    return Valuation(levels, _find_breaches(group, levels))


def _evaluate_levels(solution: Solution) -> dict[str, np.ndarray]:
    """Evaluate every named quantity, with `NAME floor` and `NAME ceiling` for each decision and constraint."""
    group, answers = solution.problem, solution.answers
    outputs = dict.fromkeys(name for compiled in group.regimes for name in compiled.outputs)
    # The outputs that only the engine uses have a space in their names.
    levels = solution.evaluate(tuple(name for name in outputs if " " not in name and name != "lagrangian"))
    for regime, compiled in enumerate(group.regimes, 1):
        rows = np.flatnonzero(answers.regime == regime)
        # The first conditions are the bounds of the unknowns.
        unknowns = dict(enumerate(axis.name for axis in compiled.axes))
        for index, condition in enumerate(compiled.conditions if rows.size else ()):
            name = condition.name or unknowns.get(index)
            if not (condition.quantity or name):
                continue
            floor, level, ceiling = evaluate_condition(
                group[rows], regime, answers.point[rows].T, condition.key
            )
            columns = {str(name): level, f"{name} floor": floor, f"{name} ceiling": ceiling}
            if condition.quantity:
                # A later comparison with the threshold must find the side that was chosen here.
                columns = {condition.quantity: np.clip(level, floor, ceiling)}
            for key, column in columns.items():
                levels.setdefault(key, np.full(len(group), np.nan))[rows] = column
    return levels


def _find_breaches(group: GroupProblem, levels: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    # The limits on the price bound the later prices too.
    at_each_price = [{**levels, "price": levels[name]} for name in group.items.formulation.prices]
    broken = {
        name: np.any(
            [breaks_limit(name, bound, each, levels["cycle_length"]) for each in at_each_price], axis=0
        )
        for name, bound in group.items.limits.items()
    }
    for grid in group.grids:
        if grid.name not in LIMITS:
            steps = grid.steps_in(levels[grid.quantity])
            broken[grid.name] = np.abs(steps - np.round(steps)) > _LIMIT_SLACK * np.maximum(np.abs(steps), 1)
    for name in dict.fromkeys(each.name for compiled in group.regimes for each in compiled.conditions):
        if name and name in levels:
            broken[name] = is_outside(levels, name)
    return broken


def breaks_limit(name: str, bound: Any, levels: Mapping[str, Any], cycle_length: Any) -> Any:
    """Tell whether a limit is broken. For arrays, tell it element by element."""
    limit = LIMITS[name]
    level = levels[limit.quantity]
    if limit.sense == "multiple":
        bound = np.maximum(np.round(level / bound), 1) * bound
    slack = _LIMIT_SLACK * (
        bound + (_WAIT_ROUNDING * cycle_length if limit.quantity == "shortage_time" else 0)
    )
    too_low, too_high = level < bound - slack, level > bound + slack
    return {"min": too_low, "max": too_high}.get(limit.sense, too_low | too_high)


def is_outside(levels: Mapping[str, Any], name: str) -> Any:
    """Tell whether a decision or a constraint lies outside its floor and its ceiling."""
    floor, level, ceiling = levels[f"{name} floor"], levels[name], levels[f"{name} ceiling"]
    # A relation between two formulas is their difference against 0, which has no size of its own.
    too_low = level < floor - _LIMIT_SLACK * (abs(floor) + 1)
    return too_low | (level > ceiling + _LIMIT_SLACK * (abs(ceiling) + 1))


def _check_bounds(group: GroupProblem, levels: Mapping[str, float]) -> None:
    decisions = [each.name for each in decisions_of(group.items.formulation.variations)]
    for name in (*decisions, *group.variables):
        if f"{name} floor" in levels and is_outside(levels, name):
            floor, ceiling = levels[f"{name} floor"], levels[f"{name} ceiling"]
            allowed = f"{floor:g} or more" if ceiling == math.inf else f"from {floor:g} to {ceiling:g}"
            raise InputError(f"{name} must be {allowed}, not {levels[name]:g}")


def describe_breach(group: GroupProblem, name: str, levels: Mapping[str, float]) -> str:
    """Say how a policy breaks the limit, the step or the constraint of this name."""
    items: Items = group.items
    quantities = {grid.name: grid.quantity for grid in group.grids}
    quantities |= {name: limit.quantity for name, limit in LIMITS.items()}
    if name not in quantities:
        excess = max(levels[f"{name} floor"] - levels[name], levels[name] - levels[f"{name} ceiling"])
        return f"the policy breaks the constraint {name}, by {excess:.10g}"
    quantity = quantities[name]
    if name in PRICE_LIMITS:
        bound, prices = items.values[name][0], items.formulation.prices
        quantity = next(
            (each for each in prices if breaks_limit(name, bound, {"price": levels[each]}, 0)), quantity
        )
    if quantity == name:
        return f"the policy's {name} is {levels[name]:.10g}, which is not an integer"
    inputs = [name, "price_ending"] if name == "price_step" else [name]
    rule = " with ".join(f"{each} = {items.values[each][0]:.10g}" for each in inputs if each in items.values)
    return f"the policy breaks {rule}: its {quantity} is {levels[quantity]:.10g}"


@dataclass(frozen=True)
class Accounts:
    """Amounts per unit of time, as they are shown. They add up to the goal: the profit or the running cost."""

    amounts: dict[str, float]
    goal: Goal

    @property
    def total(self) -> float:
        return sum(self.amounts.values())

    @property
    def total_name(self) -> str:
        return "expected profit" if self.goal.has_price else self.goal.name


def itemise(money: Mapping[str, float], has_price: bool, waste_share: float | None) -> Accounts:
    """Turn the revenue and the costs of a policy into the lines that a reader is shown."""
    costs = {
        _COST_WORDS.get(name, name.replace("_", " ")): amount
        for name, amount in money.items()
        if name != "revenue" and (amount or name != "extra_cost")
    }
    if has_price:
        amounts = {"revenue": money["revenue"]} | {name: 0.0 - cost for name, cost in costs.items()}
        return Accounts(amounts, money_goal(has_price))
    # The model sells such an item at its unit cost, so the goods count only where they spoil or come cheaper.
    wasted = costs.pop("purchasing") * (waste_share or 0)
    rest = money["purchasing"] - money["revenue"] - wasted
    if abs(rest) > _NEGLIGIBLE_MONEY * money["revenue"]:
        goods = {"goods that spoil": wasted, "discounts": rest}
    else:
        goods = {"goods that spoil": wasted + rest if wasted else 0.0}
    return Accounts(costs | goods, money_goal(has_price))


def accounts_of(result: Result) -> Accounts:
    """Itemise a result's money. An item that is planned by simulation seldom has every cost, and omits the rest."""
    is_sparse = bool(kind_of_item(result.item).caveat)
    amounts = {
        name: amount
        for name, amount in result.money.items()
        if amount or not is_sparse or name in ("revenue", "purchasing")
    }
    return itemise(amounts, goal_of(result).has_price, result.waste_share)

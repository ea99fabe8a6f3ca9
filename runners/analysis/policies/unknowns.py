"""A given policy as a point of the model: the regime that it lies in, and the solver's unknowns there."""

from typing import Any

import numpy as np

from formulations.columns import Items
from formulations.roots import last_true
from formulations.tape import ON_ARRAYS
from runners.analysis.policies.policy import Policy, is_shop, policy_names
from runners.engine.answers import Answers
from runners.engine.shapes import evaluate, shape_of, statements
from runners.nlp.compile.compiled_regime import Condition

_ROUNDING = 4e-16
#: Below the gap that a regime leaves before the next one's threshold, so that the threshold belongs to the next.
_BORDER_SLACK = 3e-11


def as_answers(items: Items, policy: Policy) -> Answers:
    """The policy has an entry for each item. On a border between regimes, it gets the side that earns more."""
    best = Answers.like(items)
    unknowns_of = _shop_unknowns if is_shop(items.formulation) else _unknowns
    for regime, statement in enumerate(statements(items), 1):
        x = unknowns_of(items, regime, policy)
        profit = evaluate(items, regime, x, ("profit",))["profit"]
        is_inside = np.ones(len(items), dtype=bool)
        for border in (each for each in statement.conditions if each.is_border):
            floor, level, ceiling = condition_at(items, regime, x, border)
            is_inside &= level >= floor - (1e-9 if border.quantity else _BORDER_SLACK) * np.abs(floor)
            is_inside &= level <= ceiling + _BORDER_SLACK * np.abs(ceiling)
        rows = is_inside & (profit > np.fmax(best.profit, -np.inf))
        best.regime[rows], best.profit[rows], best.point[rows, : len(x)] = regime, profit[rows], x.T[rows]
    return best


def condition_at(items: Items, regime: int, x: np.ndarray, condition: Condition) -> tuple[np.ndarray, ...]:
    """Its floor, its value and its ceiling."""
    key = condition.key
    return tuple(evaluate(items, regime, x, (f"{key} floor", key, f"{key} ceiling")).values())


def _unknowns(items: Items, regime: int, policy: Policy) -> np.ndarray:
    """The unknowns that are no decisions, such as phases and shares, each fix one decision in turn."""
    statement = statements(items)[regime - 1]
    axes = [axis.name for axis in statement.axes]
    x = np.array([policy.get(name, np.zeros(len(items))) for name in axes], dtype=float)

    def error_in(name: str) -> Any:
        tape, parameters = statement.select([name])
        return tape.replay(ON_ARRAYS, list(x), [items.values[each] for each in parameters])[0] - policy[name]

    open_axes = [index for index, axis in enumerate(axes) if axis not in policy]
    derived = [name for name in policy_names(items.formulation) if name not in axes]
    for index, name in zip(open_axes, derived, strict=True):
        # The secant method from 0, which ends at once where the decision is linear in the unknown.
        size, is_share = np.abs(policy[name]), " " in axes[index]
        last, last_error = np.zeros(len(items)), error_in(name)
        x[index] = np.where(np.abs(last_error) <= _ROUNDING * size, 0, 1 if is_share else -last_error)
        for _ in range(60):
            error = error_in(name)
            moves = (np.abs(error) > _ROUNDING * size) & (error != last_error)
            if not moves.any():
                break
            step = np.where(moves, error * (x[index] - last) / (error - last_error), 0)
            last, last_error = x[index].copy(), error
            x[index] -= step
        x[index] = np.where(np.abs(error) > 1e-9 * (size + policy["cycle_length"]), np.nan, x[index])
    return x


def _shop_unknowns(items: Items, regime: int, policy: Policy) -> np.ndarray:
    """By bisection on the one unknown that is no decision, with which the order-up-to level rises."""
    axes = statements(items)[regime - 1].axes
    known, level = policy | {"cycle": policy["cycle_length"]}, policy["order_up_to"]
    shape = shape_of(items, regime, ("order_up_to",))
    parameters = shape.parameters(items)

    def point(cover: np.ndarray) -> list[np.ndarray]:
        return [known.get(axis.name, cover) for axis in axes]

    def excess(cover: np.ndarray) -> np.ndarray:
        return shape.program.values(point(cover), parameters)[0] - level

    cover = last_true(lambda cover: excess(cover) <= 0, np.full(len(items), 1e-6), np.full(len(items), 1e6))
    return np.array(point(np.where(np.abs(excess(cover)) <= 1e-6 * np.abs(level), cover, np.nan)))

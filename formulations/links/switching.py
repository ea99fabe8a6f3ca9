"""Customers who switch between the rows of a group when prices move.

Of the demand that row j loses by moving from its current price p0, the share γ goes to the other rows, in proportion
to their demand today. With D for a row's own curve plus μ,

    d_i = D_i(p_i) + Σ_{j≠i} γ_j · (D_j(p0_j) − D_j(p_j)) · D_i(p0_i) / Σ_{l≠j} D_l(p0_l)

What a row gains does not depend on its own price, just as μ does not. So the gain is added to the row's `noise_mean`,
and the row's model is otherwise as it was. One variable holds the sum over all j, so a group of n rows takes n + 1
short equations, and not n long ones.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations.inputs import CURVE_INPUT
from formulations.links.statement import PlanStatement, RowSum, part_of_row
from formulations.user_curve import curve_for

SWITCHING = "switching"
#: The input that takes up the demand which a row gains from the others.
GAINING_INPUT = "noise_mean"
#: A usual gain is about this share of a row's demand. It only scales the solver's variable.
_USUAL_GAIN = 0.1


@dataclass(frozen=True)
class CurveDemand:
    """The term that is a row's demand curve at its price, without μ."""

    #: The row's `demand_curve`.
    curve: Any
    parts = ("price", "demand_scale", "price_sensitivity")
    columns = ()

    def formula(self, value_of: Callable[[str], Any]) -> Any:
        return curve_for(self.curve).demand(*map(value_of, self.parts))


def demand_today(inputs: Mapping[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Return the demand of these rows at their current prices."""
    names = ("current_price", "demand_scale", "price_sensitivity")
    on_curves = [
        curve_for(inputs[CURVE_INPUT][row]).demand(*(inputs[name][row] for name in names)) for row in rows
    ]
    return np.array(on_curves, dtype=float) + inputs[GAINING_INPUT][rows]


def add_switching(plan: PlanStatement, rows: np.ndarray, inputs: Mapping[str, np.ndarray]) -> None:
    """Let customers switch among these rows, of which there are two or more, all with demand today."""
    today, own_mean = demand_today(inputs, rows), inputs[GAINING_INPUT][rows]
    # Of each unit that a row loses, another row gains this much for each unit of its own demand today.
    rates = np.nan_to_num(inputs["switch_share"][rows].astype(float)) / (today.sum() - today)
    on_curves_today = today - own_mean
    curves = [RowSum(CurveDemand(inputs[CURVE_INPUT][row]), np.array([row])) for row in rows]

    plan.must_stay[rows] = True
    plan.freed.setdefault(GAINING_INPUT, np.full(plan.size, np.nan))[rows] = _USUAL_GAIN * today
    # pool = Σ_j rate_j · (D_j(p0_j) − D_j(p_j))
    pool, level = plan.add_variable("switching pool", rows[0], start=0.0), float(rates @ on_curves_today)
    plan.add_link(SWITCHING, (pool, *curves), (1.0, *rates), level, level)
    for index, (row, curve) in enumerate(zip(rows, curves, strict=True)):
        # noise_mean = μ + D_i(p0_i) · (pool − the row's own part of the pool)
        own_rate = today[index] * rates[index]
        level = own_mean[index] - own_rate * on_curves_today[index]
        operands = part_of_row(GAINING_INPUT, row), pool, curve
        plan.add_link(SWITCHING, operands, (1.0, -today[index], -own_rate), level, level)
        # A row cannot lose more customers than it has.
        plan.add_link(SWITCHING, (curve,), (1.0,), -own_mean[index], math.inf)

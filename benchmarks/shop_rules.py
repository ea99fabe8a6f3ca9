"""Find what the best of all ordering rules earns on a small weekly item, by relative value iteration.

It takes whole units, a lead time of one day and no decay or waiting. The state is the weekday and the stock by age.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse, stats

from formulations.variations.week import SCHEDULES, WEEKDAY_DEMANDS

#: The greatest order, which is far more than any of these items needs; and the greatest demand in a day.
_MOST_UNITS, _MOST_DEMAND = 16, 36


def best_of_all_rules(row: Mapping[str, Any]) -> float:
    """Return the greatest long-run profit per day, for a row's completed inputs."""
    life, days = int(row["shelf_life"]), SCHEDULES[row["delivery_days"]]
    weights = np.array([row[name] for name in WEEKDAY_DEMANDS])
    by_day = [_day(row, mean, life) for mean in row["current_demand"] * weights / weights.mean()]
    orders = np.arange(0, _MOST_UNITS + 1, int(row.get("case_size", 1)))
    value = np.zeros((_MOST_UNITS + 1) ** life)
    for _ in range(500):
        later = value
        for day in reversed(range(7)):
            earned, transitions = by_day[day]
            allowed = orders if (day + 1) % 7 in days else orders[:1]
            # Tomorrow's state is today's order, and then the stock that is carried over.
            outcomes = (
                transitions @ value.reshape(_MOST_UNITS + 1, -1)[allowed].T - row["unit_cost"] * allowed
            )
            value = earned + outcomes.max(axis=1)
        gain, value = value - later, value - value[0]
        if np.ptp(gain) < 1e-7 * abs(gain[0]):
            return float(gain.mean() - len(days) * row["order_cost"]) / 7
    raise ArithmeticError("value iteration did not converge")


def _day(row: Mapping[str, Any], mean: float, life: int) -> tuple[np.ndarray, sparse.csr_array]:
    """Return, for each state, what the day earns, and the chance of each stock that it may leave for tomorrow."""
    states = np.array(list(itertools.product(range(_MOST_UNITS + 1), repeat=life)))
    dispersion, counts = row["dispersion"], np.arange(_MOST_DEMAND + 1)
    demand = stats.nbinom(mean / (dispersion - 1), 1 / dispersion) if dispersion > 1 else stats.poisson(mean)
    chances = demand.pmf(counts) / demand.cdf(_MOST_DEMAND)
    earned, transitions = np.zeros(len(states)), np.zeros((len(states), (_MOST_UNITS + 1) ** (life - 1)))
    places = (_MOST_UNITS + 1) ** np.arange(life - 1)[::-1]
    for total in counts:
        for freshest, share in enumerate(stats.binom.pmf(np.arange(total + 1), total, row["lifo_share"])):
            if (chance := chances[total] * share) > 1e-12:
                left = _after(_after(states, freshest)[:, ::-1], total - freshest)[:, ::-1]
                opening, closing = states.sum(axis=1), left.sum(axis=1)
                sold = opening - closing
                money = row["current_price"] * sold - row["lost_sale_cost"] * (total - sold)
                money -= row["holding_cost"] * (opening + closing) / 2 + row["spoilage_cost"] * left[:, -1]
                earned += chance * money
                transitions[np.arange(len(states)), left[:, :-1] @ places] += chance
    return earned, sparse.csr_array(transitions / transitions.sum(axis=1, keepdims=True))


def _after(stock: np.ndarray, sold: int) -> np.ndarray:
    """Return the stock that is left when so many units are taken from the first column onwards."""
    return np.clip(stock.cumsum(axis=1) - sold, 0, stock)

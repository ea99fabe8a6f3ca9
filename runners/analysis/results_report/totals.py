"""The totals of a plan, over the rows that are to be stocked."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from formulations.variations.week import LEVELS


def is_weekly(rows: pd.DataFrame) -> pd.Series:
    return rows[list(LEVELS)].notna().any(axis="columns")


def has_new_price(rows: pd.DataFrame) -> pd.Series:
    return (rows.price / rows.get("current_price", np.nan) - 1).abs() > 1e-9


@dataclass
class Mean:
    """A weighted mean, gathered in parts."""

    weight: float = 0.0
    weighted: float = 0.0

    def add(self, values: pd.Series, weights: pd.Series) -> None:
        known = np.isfinite(values) & np.isfinite(weights)
        self.weight += float(weights[known].sum())
        self.weighted += float((values * weights)[known].sum())

    @property
    def value(self) -> float:
        return self.weighted / self.weight if self.weight > 0 else np.nan


@dataclass
class Totals:
    """Each `with_` field counts the rows that have that figure."""

    with_profit: int = 0
    with_running_cost: int = 0
    profit: float = 0.0
    running_cost: float = 0.0
    #: What the new prices add to the best profit at today's, over the rows that give both.
    gain: float = 0.0
    with_gain: int = 0
    #: How many rows have another price than today's, and how many of those have it from a fit.
    new_prices: int = 0
    new_fitted_prices: int = 0
    with_week: int = 0
    #: How many rows are optimal and have a profit.
    stocked: int = 0
    simulated_profit: float = 0.0
    with_simulated_profit: int = 0
    #: The share of all demand that is met from the shelf, and of all units bought that is wasted.
    fill_rate: Mean = field(default_factory=Mean)
    waste_share: Mean = field(default_factory=Mean)

    def add(self, rows: pd.DataFrame) -> None:
        self.with_profit += int(rows.profit.count())
        self.with_week += int(is_weekly(rows).sum())
        rows = rows[rows.status == "optimal"]
        gain, is_new = rows.profit - rows.profit_at_current_price, has_new_price(rows)
        self.stocked += int(rows.profit.count())
        self.new_prices += int(is_new.sum())
        self.new_fitted_prices += int((is_new & (rows.fit_status != "")).sum())
        self.with_running_cost += int(rows.running_cost.count())
        self.with_gain += int(gain.count())
        self.profit += float(rows.profit.sum())
        self.running_cost += float(rows.running_cost.sum())
        self.with_simulated_profit += int(rows.simulated_profit.count())
        self.simulated_profit += float(rows.simulated_profit.sum())
        self.gain += float(gain.sum())
        self.fill_rate.add(rows.fill_rate, rows.demand_rate)
        self.waste_share.add(rows.waste_share, rows.order_quantity / rows.cycle_length)

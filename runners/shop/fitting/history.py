"""Fitting every series of a history."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from runners.io.tables.progress import progress_bar
from runners.shop.fitting.caveats import PRICED
from runners.shop.fitting.level import Level, forecast_weights, level_of
from runners.shop.fitting.regression import Z, regress
from runners.shop.fitting.series import Series, split_series
from runners.shop.fitting.shrinkage import shrink
from runners.shop.fitting.totals import SalesTotals
from runners.shop.fitting.verdicts import Estimate, Evidence, Prices, judge, prices_of, reading_remarks

#: Redrawing the bar for each series would add a third to the time.
_SERIES_A_STEP = 25


@dataclass
class Fitted:
    """One item in one store."""

    #: Its item and its store, where the history has those columns.
    labels: dict[str, Any]
    series: Series
    prices: Prices
    evidence: Evidence
    status: str
    message: str
    level: Level | None = None
    #: For one period on sale.
    demand: float = 0.0
    #: The variance of a period's demand around its forecast, over its mean.
    dispersion: float = np.nan

    @property
    def demand_on_sale(self) -> float:
        """For one day on which it is on sale, or a row where there are no dates."""
        return self.demand / (self.series.clock.days or 1)

    @property
    def demand_rate(self) -> float:
        """For one unit of time: a calendar day, or a row."""
        return self.demand_on_sale * float(self.series.opening.mean())

    @property
    def demand_sd(self) -> float:
        """Over a week it gives the spread of the days on sale, since a closed day is no surprise."""
        if not self.level:
            return 0.0
        opening = self.series.opening
        between_weekdays = np.average((self.level.week - 1) ** 2, weights=opening) * self.demand**2
        variance = self.level.variance(self.demand) + between_weekdays
        return float(np.sqrt(variance * opening.mean() / (self.series.clock.days or 1)))

    @property
    def week(self) -> np.ndarray:
        """Each weekday's demand over that of the mean calendar day."""
        week = self.level.week * self.series.opening if self.level else np.full(7, np.nan)
        return np.asarray(week / week.mean())

    def set_forecast(self, level: Level, weights: np.ndarray) -> None:
        """Set `demand` and `dispersion` from these weights on the level's candidate forecasts."""
        self.demand = float(weights @ level.forecasts)
        means, opening = self.demand * level.week, self.series.opening
        self.dispersion = float(
            opening @ level.forecast_variance(means, weights) / max(opening @ means, 1e-300)
        )

    @property
    def interval(self) -> tuple[float, float, float]:
        """The elasticity, and its lower and upper limit; NaN unless the item is priced."""
        mean, error = self.evidence.of_all if self.status == PRICED else (np.nan, np.nan)
        return mean, mean - Z * error, mean + Z * error

    @property
    def factor(self) -> np.ndarray:
        """What price and promotion made of each period's demand, relative to today's."""
        return self.promotion_factor * (self.series.price / self.prices.current) ** -self.evidence.best_guess

    @property
    def promotion_factor(self) -> np.ndarray:
        return np.exp(self.evidence.effects.lift(self.evidence.best_guess) * self.series.promotion)


def fit_history(
    totals: SalesTotals, labels: dict[str, list[Any]], counts: Counter[str], progress: bool
) -> list[Fitted]:
    every, effects, fits = [], [], []
    with progress_bar(2 * len(totals.items), progress, "Fitting") as advance:
        for series in split_series(totals, counts):
            every.append(series)
            effects.append(regress(series))
            if len(effects) % _SERIES_A_STEP == 0:
                advance(_SERIES_A_STEP)
        elasticity, error = np.array([(each.elasticity, each.error) for each in effects]).T
        of_item, of_all = (
            map(Estimate, found.mean, found.error) for found in shrink(elasticity, error, totals.items)
        )
        codes = {"item": totals.items, "store": totals.stores}
        for at, evidence in enumerate(map(Evidence, effects, of_item, of_all)):
            series, own = every[at], {name: typed[codes[name][at]] for name, typed in labels.items()}
            prices = prices_of(series)
            fitted = Fitted(own, series, prices, evidence, *judge(series, prices, evidence))
            if series.gone_since is None and series.units.any():
                fitted.level = level_of(series, fitted.factor)
                fitted.message = "; ".join([fitted.message, *reading_remarks(series, fitted.level)])
            fits.append(fitted)
            if len(fits) % _SERIES_A_STEP == 0:
                advance(_SERIES_A_STEP)
    if current := [(fitted, fitted.level) for fitted in fits if fitted.level]:
        for (fitted, level), weights in zip(
            current, forecast_weights([level for _, level in current]), strict=True
        ):
            fitted.set_forecast(level, weights)
    return fits

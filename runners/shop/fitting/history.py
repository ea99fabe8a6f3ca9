"""Fit every series of a history: its elasticity, its demand today, and the factors of its events."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from runners.io.tables.progress import progress_bar
from runners.shop.fitting.caveats import PRICED
from runners.shop.fitting.level import Level, forecast_weights, level_of
from runners.shop.fitting.regression import Z, censored_moments, regress
from runners.shop.fitting.series import Series
from runners.shop.fitting.shrinkage import shrink
from runners.shop.fitting.verdicts import Estimate, Evidence, Prices, judge, prices_of, reading_remarks

#: Redrawing the progress bar for each series would add a third to the time.
_SERIES_A_STEP = 25
#: An event's factor is estimated so many times, as it depends on that of any event on the same day, and on the
#: demand that its own sell-outs hid.
_EVENT_PASSES = 4
#: The true factors of one event are taken to differ among items by at least this share.
_LEAST_EVENT_SPREAD = 0.1
#: An estimated factor is never 0, since that would mean closed.
_LEAST_EVENT_FACTOR = 0.01


@dataclass
class Fitted:
    """What was estimated for one item in one store."""

    #: Its item and its store, where the history has those columns.
    labels: dict[str, Any]
    series: Series
    prices: Prices
    evidence: Evidence
    status: str
    message: str
    #: None if the item never sold, or is no longer on sale.
    level: Level | None = None
    #: The demand in one period on sale.
    demand: float = 0.0
    #: The variance of a period's demand around its forecast, over its mean.
    dispersion: float = np.nan
    #: The factor on demand of each event of the calendar.
    events: dict[str, float] = field(default_factory=dict)

    @property
    def demand_on_sale(self) -> float:
        """The demand on one day on which it is on sale, or in one row where there are no dates."""
        return self.demand / (self.series.clock.days or 1)

    @property
    def demand_rate(self) -> float:
        """The demand in one unit of time, which is a calendar day or a row."""
        return self.demand_on_sale * float(self.series.opening.mean())

    @property
    def demand_sd(self) -> float:
        """The standard deviation of demand in one unit of time. A closed day is no surprise, so it adds none."""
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
        """The elasticity with its lower and upper limit. They are NaN unless the item is priced."""
        mean, error = self.evidence.of_all if self.status == PRICED else (np.nan, np.nan)
        return mean, mean - Z * error, mean + Z * error

    @property
    def price_factor(self) -> np.ndarray:
        """The factor by which each period's price changed its demand, relative to today's price."""
        return np.asarray((self.series.price / self.prices.current) ** -self.evidence.best_guess)

    @property
    def promotion_factor(self) -> np.ndarray:
        """The factor by which a promotion changed each period's demand, beyond the effect of its price."""
        return np.exp(self.evidence.effects.lift(self.evidence.best_guess) * self.series.promotion)


def fit_history(
    all_series: Iterator[Series], labels: list[dict[str, Any]], items: np.ndarray, progress: bool
) -> list[Fitted]:
    """Fit each series. `labels` and `items` are by series, and series of one item share their evidence."""
    every, effects, fits = [], [], []
    with progress_bar(2 * len(labels), progress, "Fitting") as advance:
        for series in all_series:
            every.append(series)
            effects.append(regress(series))
            if len(effects) % _SERIES_A_STEP == 0:
                advance(_SERIES_A_STEP)
        elasticity, error = np.array([(each.elasticity, each.error) for each in effects]).T
        of_item, of_all = (map(Estimate, each.mean, each.error) for each in shrink(elasticity, error, items))
        for own, series, evidence in zip(labels, every, map(Evidence, effects, of_item, of_all), strict=True):
            prices = prices_of(series)
            fitted = Fitted(own, series, prices, evidence, *judge(series, prices, evidence))
            if not series.is_gone and series.units.any():
                fitted.level = level_of(series, fitted.promotion_factor * fitted.price_factor)
                fitted.message = "; ".join([fitted.message, *reading_remarks(series, fitted.level)])
            fits.append(fitted)
            if len(fits) % _SERIES_A_STEP == 0:
                advance(_SERIES_A_STEP)
    if current := [(fitted, fitted.level) for fitted in fits if fitted.level]:
        all_weights = forecast_weights([level for _, level in current])
        for (fitted, level), weights in zip(current, all_weights, strict=True):
            fitted.set_forecast(level, weights)
    _estimate_events(fits)
    return fits


class _EventEvidence(NamedTuple):
    """What one item's sales show of one event."""

    #: Its demand on the event's days, over the demand that those days would otherwise have had.
    ratio: float
    #: The variance of that ratio, if the event had no effect.
    variance: float


def _estimate_events(fits: list[Fitted]) -> None:
    """Give each item its factor for each event: its own ratio, drawn towards that of all items.

    An item that has not yet been on sale during an event gets the factor of all items.
    """
    by_event: defaultdict[str, dict[int, _EventEvidence]] = defaultdict(dict)
    for at, fitted in enumerate(fits):
        for event, evidence in _event_evidence(fitted).items():
            by_event[event][at] = evidence
    for event, by_item in by_event.items():
        ratios, variances = np.array(list(by_item.values())).T
        variances = variances * max(np.average(ratios, weights=1 / variances), _LEAST_EVENT_FACTOR)
        # DerSimonian and Laird's estimate of how much the true factors differ among the items.
        weights = 1 / variances
        mean = np.average(ratios, weights=weights)
        excess = weights @ (ratios - mean) ** 2 - (len(ratios) - 1)
        between = excess / (weights.sum() - weights @ weights / weights.sum()) if len(ratios) > 1 else 0.0
        between = max(between, (_LEAST_EVENT_SPREAD * mean) ** 2)
        common = np.average(ratios, weights=1 / (variances + between))
        own = dict(zip(by_item, common + (ratios - common) * between / (between + variances), strict=True))
        for at, fitted in enumerate(fits):
            if fitted.level:
                fitted.events[event] = max(float(own.get(at, common)), _LEAST_EVENT_FACTOR)


def _event_evidence(fitted: Fitted) -> dict[str, _EventEvidence]:
    series, level, sales = fitted.series, fitted.level, fitted.series.event_sales
    if not (level and sales):
        return {}
    # A plan's demand is at the regular price, so an event's factor includes the effect of its own price cut.
    usual = np.interp(sales.period, series.period, level.around * fitted.price_factor)
    usual *= level.week[series.clock.weekdays(sales.period)] * sales.stocked
    outlook = sales.outlook
    days = {event: is_on[sales.period] for event, is_on in outlook.event_days.items()}
    ratios = {event: 1.0 for event, is_on in days.items() if is_on.any()}
    evidence = {}
    for _ in range(_EVENT_PASSES):
        for event in ratios:
            is_on = days[event]
            others = outlook.without(event, ratios).factors[sales.period]
            expected, demand = (usual * others)[is_on], sales.units[is_on]
            is_hidden = sales.censored[is_on]
            mean = expected[is_hidden] * max(ratios[event], demand.sum() / expected.sum())
            demand[is_hidden] = censored_moments(demand[is_hidden], mean, level.noise)[0]
            ratios[event] = max(float(demand.sum() / expected.sum()), _LEAST_EVENT_FACTOR)
            variance = level.variance(expected).sum() / expected.sum() ** 2
            evidence[event] = _EventEvidence(ratios[event], max(float(variance), 1e-12))
    return evidence

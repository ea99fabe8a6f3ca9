"""Sum a history's lines by series and period. A series is one item in one store."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from runners.io.tables.cells import Warn
from runners.shop.fitting.columns import GOODS_COLUMNS
from runners.shop.fitting.dates import NO_HOUR
from runners.shop.fitting.lines import Lines
from runners.shop.fitting.markdowns import find_clearance

_MONTH = 365.25 / 12
#: The periods longer than a day that are recognised, each with the days by which its dates may be off.
_PERIODS = ((28, 0), (_MONTH, 2.5), (14, 1), (7, 1))
#: A period is reported as a stock-out if less than this share of its demand found the shelf stocked.
_WELL_STOCKED = 0.9
#: A figure is the whole day's if it is the same on every line, on this share of the days with several lines.
_REPEATED = 0.9


@dataclass(frozen=True)
class Clock:
    """How a history counts its periods, from 0."""

    #: The days in a period; None without dates, where each row is one.
    days: float | None = None
    #: The first period's date, as `date.toordinal` counts.
    start: int = 0

    @property
    def is_daily(self) -> bool:
        return self.days == 1

    @property
    def noun(self) -> str:
        return {None: "row", 1: "day", 7: "week", 14: "fortnight", _MONTH: "month"}.get(self.days, "period")

    def weekdays(self, periods: np.ndarray) -> np.ndarray:
        """Return the weekday of each daily period, with 0 for Monday."""
        return (self.start - 1 + periods) % 7

    def dates(self, periods: np.ndarray) -> np.ndarray:
        """Return the first day of each period."""
        days = np.rint(np.asarray(periods) * (self.days or 1)).astype(int)
        return np.datetime64("0001-01-01") + (self.start - 1 + days)


@dataclass(frozen=True)
class SalesTotals:
    """An entry for each series and period that has a line, sorted by both."""

    clock: Clock
    #: By series: the positions of its item and its store among the labels.
    items: np.ndarray
    stores: np.ndarray
    series: np.ndarray
    period: np.ndarray
    #: NaN where the lines do not tell.
    units: np.ndarray
    price: np.ndarray
    cost: np.ndarray
    promotion: np.ndarray
    #: The share of the period's demand that found the shelf stocked.
    stocked: np.ndarray
    #: Where the shelf ran empty at an unknown time, so that demand was `units` or more.
    censored: np.ndarray
    #: The units sold at a markdown beside the shelf price, which `units` leaves out.
    cleared: np.ndarray
    #: By series: whether it sells at several prices side by side, so that `price` is their mean.
    is_mixed: np.ndarray
    #: Whether the history has a column that marks stock-outs.
    has_stockouts: bool
    #: The units "delivered" and "wasted", where the history has those columns. NaN marks an empty cell.
    goods_moved: dict[str, np.ndarray]

    def labels(self, typed: dict[str, list[Any]]) -> list[dict[str, Any]]:
        """Return each series' item and store, given the history's names as they were typed."""
        codes = {"item": self.items, "store": self.stores}
        return [{name: typed[name][codes[name][at]] for name in typed} for at in range(len(self.items))]

    def with_empty_shelves(self, added: list[tuple[int, int]]) -> "SalesTotals":
        """Add an entry without goods for each of these pairs of a series and a period."""
        if not added:
            return self
        series, period = np.array(added).T
        order = np.lexsort((np.append(self.period, period), np.append(self.series, series)))

        def extend(values: np.ndarray, new: Any) -> np.ndarray:
            return np.append(values, np.broadcast_to(new, len(added)))[order]

        cells = {"series": series, "period": period, "units": 0.0, "price": np.nan, "cost": np.nan}
        cells |= {"promotion": False, "stocked": 1.0, "censored": True, "cleared": 0.0}
        columns: dict[str, Any] = {name: extend(getattr(self, name), new) for name, new in cells.items()}
        goods_moved = {name: extend(values, np.nan) for name, values in self.goods_moved.items()}
        return replace(self, goods_moved=goods_moved, **columns)

    @property
    def entries(self) -> list[slice]:
        """The entries of each series."""
        bounds = np.searchsorted(self.series, np.arange(len(self.items) + 1)).tolist()
        return [slice(start, stop) for start, stop in pairwise(bounds)]


def sum_lines(lines: Lines, counts: Counter[str], warn: Warn) -> SalesTotals:
    """Sum the lines by series and period, and add the returns to `counts`. `lines` is emptied, to save memory."""
    values = lines.values
    zeros = np.zeros(len(values["units"]), np.int32)
    item, store = values.pop("item", zeros), values.pop("store", zeros)
    stores = int(store.max()) + 1
    series, pairs = pd.factorize(item.astype(np.int64) * stores + store)
    if "date" in values:
        clock = _clock(series, values["date"], values["hour"])
        period = np.rint((values.pop("date") - clock.start) / clock.days).astype(np.int64)
    else:
        clock, period = Clock(), pd.Series(series).groupby(series).cumcount().to_numpy()
    width = int(period.max()) + 1
    _clean_prices(values, warn)
    values["key"] = series * width + period
    del series, period, item, store
    order = np.lexsort((values["price"], values["key"]))
    for name in values:
        values[name] = values[name][order]
    del order

    key, units = values.pop("key"), values.pop("units")
    if repeats := _count_repeats(key, units):
        warn(f"{repeats:,} lines repeat another, and were added to it; if two exports overlap, remove them")
    is_first = np.diff(key, prepend=-1) > 0
    starts, entry, key = np.flatnonzero(is_first), np.cumsum(is_first) - 1, key[is_first]
    has_figure = np.logical_or.reduceat(units >= 0, starts)
    counts["returns"] = int((units < 0).sum())
    sold = _without_returns(entry, units)
    series, period = key // width, key % width
    prices, promotion = values.pop("price"), values.pop("promotion", np.zeros(len(sold), bool))
    total = np.add.reduceat(sold, starts)
    # A line without a sale still shows the shelf's price, if no other does.
    weight = sold / np.where(total > 0, total, 1)[entry] + 1e-6
    promoted = np.add.reduceat(weight * promotion, starts) / np.add.reduceat(weight, starts)
    price = _median_price(prices, weight, starts)
    cleared, is_mixed = np.zeros(len(starts)), np.zeros(len(pairs), bool)
    if clock.is_daily and len(starts) < len(sold):
        price, is_cleared, is_mixed = find_clearance(
            prices, np.where(promotion, 0, sold), entry, price, series
        )
        cleared = np.add.reduceat(sold * is_cleared, starts)
        sold[is_cleared] = 0
        total = np.add.reduceat(sold, starts)
    cost = np.fmax.reduceat(values.pop("unit_cost"), starts) if "unit_cost" in values else np.nan * total
    hour = values.pop("hour", None)
    if hour is not None and not (clock.is_daily and hour.min() != NO_HOUR and hour.min() < hour.max()):
        hour = None
    has_stockouts = "stockout" in values
    stocked, censored = _stocked_shares(values.pop("stockout", zeros), sold, hour, entry, series, period)
    total[~has_figure] = np.nan
    return SalesTotals(
        clock=clock,
        items=pairs // stores,
        stores=pairs % stores,
        series=series,
        period=period,
        units=total,
        price=price,
        cost=cost,
        promotion=promoted > 0.5,
        stocked=stocked,
        censored=censored,
        cleared=cleared,
        is_mixed=is_mixed,
        has_stockouts=has_stockouts,
        goods_moved={name: _sum_goods(values.pop(name), starts) for name in GOODS_COLUMNS if name in values},
    )


def _sum_goods(units: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Add up each entry's units delivered or wasted, unless the day's figure is repeated on all of its lines."""
    # Stock systems often write waste with a minus sign.
    units = units if (units > 0).any() else np.abs(units)
    least, most = np.minimum.reduceat(units, starts), np.fmax.reduceat(units, starts)
    is_telling = (np.diff(starts, append=len(units)) > 1) & (most > 0)
    if is_telling.any() and np.mean((least == most)[is_telling]) >= _REPEATED:
        return np.asarray(most)
    return np.where(np.isnan(most), np.nan, np.add.reduceat(np.nan_to_num(units), starts))


def _clock(series: np.ndarray, days: np.ndarray, hours: np.ndarray) -> Clock:
    """Find the length of a period. It is longer than a day if nearly all dates are a multiple of it apart."""
    start, stride = int(days.min()), 2 * int(np.ptp(days)) + 400
    gaps = np.diff(np.unique(series * stride + (days - start)))
    gaps = gaps[gaps <= np.ptp(days)]
    # Lines with various times of day are sales, if only those of a stall that opens once a week.
    if len(gaps) < 2 or np.count_nonzero(np.bincount(hours[hours > 0])) > 2:
        return Clock(1, start)
    usual = float(np.quantile(gaps, 0.2, method="lower"))
    for length, slack in _PERIODS:
        is_multiple = np.abs(gaps - length * np.maximum(np.rint(gaps / length), 1)) <= slack
        if abs(usual - length) <= slack and is_multiple.mean() >= 0.9:
            return Clock(length, start)
    return Clock(1, start)


def _clean_prices(values: dict[str, np.ndarray], warn: Warn) -> None:
    """Give every line a positive price or NaN, and every return negative units."""
    units = values["units"]
    price, revenue = values.get("price"), values.pop("revenue", None)
    if revenue is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            paid = np.where(units > 0, revenue / units, np.nan)
        if price is not None and (share := np.mean(np.abs(paid - price) > 0.05 * np.abs(price))) > 0.02:
            warn(f"revenue is not price times units on {share:.0%} of the lines; the price was used")
        price = paid if price is None else np.where(np.isnan(price), paid, price)
    assert price is not None
    values["units"] = np.where(price < 0, -np.abs(units), units)
    values["price"] = np.where((price > 0) & ~(units < 0), price, np.nan)


def _count_repeats(key: np.ndarray, units: np.ndarray) -> int:
    """Count the lines that look copied. A till's lines are often equal too, but then mostly for a single unit."""
    second = np.flatnonzero((key[1:] == key[:-1]) & (units[1:] > 0) & (units[:-1] > 0))
    equal = units[second][units[second] == units[second + 1]]
    if len(equal) < max(2, 0.8 * len(second)):
        return 0
    return len(equal) if np.unique(equal, return_counts=True)[1].max() <= len(equal) / 2 else 0


def _without_returns(entry: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return the units sold on each line. A return cancels an equal sale of its period, and no other."""
    sold = np.where(units > 0, units, 0.0)
    lines = np.flatnonzero(np.isin(entry, entry[units < 0]) & (np.abs(units) > 0))
    if len(lines):
        near = pd.DataFrame(
            {"entry": entry[lines], "size": np.abs(units[lines]), "is_return": units[lines] < 0}
        )
        returns = near.groupby(["entry", "size"]).is_return.transform("sum")
        sold[lines[near.groupby(["entry", "size", "is_return"]).cumcount() < returns]] = 0
    return sold


def _median_price(price: np.ndarray, weight: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return each entry's weighted median price, which a few markdowns do not move. The prices must be sorted."""
    if len(starts) == len(price):
        return price
    weight = np.where(np.isnan(price), 0, weight)
    sums, running = np.add.reduceat(weight, starts), np.cumsum(weight)
    middle = np.searchsorted(running, running[starts] - weight[starts] + sums / 2)
    return np.where(sums > 0, price[np.minimum(middle, len(price) - 1)], np.nan)


_HOURS = 24


def ran_out(stocked: np.ndarray, censored: np.ndarray) -> np.ndarray:
    """Mark the periods that are reported as stock-outs."""
    return censored | (stocked < _WELL_STOCKED)


def _stocked_shares(
    stockout: np.ndarray,
    sold: np.ndarray,
    hour: np.ndarray | None,
    entry: np.ndarray,
    series: np.ndarray,
    period: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of each entry's demand that found the shelf stocked, and whether its sales only bound demand.

    An empty hour loses what that hour usually sells. `stockout`, `sold`, `hour` and `entry` are by line,
    and `series` and `period` by entry.
    """
    lines, flagged = np.bincount(entry), np.bincount(entry, stockout >= 1)
    if hour is None:
        censored = flagged > 0
        return np.where(censored, 1, 1 - np.bincount(entry, stockout) / lines), censored

    slots, slot = np.unique(entry * _HOURS + hour, return_inverse=True)
    day, hours = slots // _HOURS, slots % _HOURS
    units, empty = np.bincount(slot, sold), np.zeros(len(slots))
    np.maximum.at(empty, slot, stockout)
    # A flag on every line of a day says nothing of the hour.
    censored = flagged == lines
    # The shelf ran empty some time within a flagged hour that has a sale.
    empty[(empty == 1) & (units > 0)] = 0.5
    empty[censored[day]] = 0
    profile = _hourly_profile(units, empty, hours, series[day], len(period))
    later = 1 - np.cumsum(profile)
    lost = np.bincount(day, empty * profile[hours])
    last = np.flatnonzero(np.diff(day, append=len(period)))
    lost += np.where(empty[last] > 0, later[hours[last]], 0)

    # A history that was exported at noon has only half of its last day.
    is_last_day = period == period.max()
    unseen = later[hours[last][is_last_day].max()]
    closing = np.zeros(period.max() + 1, int)
    np.maximum.at(closing, period, hours[last])
    if unseen > 0.1 and np.quantile(later[closing[np.unique(period)]], 0.9) < unseen:
        lost += np.where(is_last_day & (empty[last] == 0), unseen, 0)
    return np.clip(1 - lost, 0, 1), censored


def _hourly_profile(
    units: np.ndarray, empty: np.ndarray, hours: np.ndarray, series: np.ndarray, days: int
) -> np.ndarray:
    """Estimate each hour's share of a stocked day's sales, with the same weight on every series."""
    mean = np.bincount(series, units) / np.bincount(series)
    relative = units / np.where(mean > 0, mean, 1)[series]
    rate = np.bincount(hours, relative, _HOURS) / np.maximum(days - np.bincount(hours, empty, _HOURS), 1)
    return rate / rate.sum() if rate.any() else np.full(_HOURS, 1 / _HOURS)

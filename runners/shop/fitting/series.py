"""Split a history into each item's own series: the periods in which its sales tell something of usual demand."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np

from runners.shop.calendar import Calendar, Outlook
from runners.shop.fitting.labels import Key
from runners.shop.fitting.markdowns import LEAST_DAYS, LEAST_MOVE, MARKDOWN, remove_clearance
from runners.shop.fitting.opening import LONG_GAP_DAYS, off_sale, open_periods, sells_in_lots, weekly_opening
from runners.shop.fitting.totals import Clock, SalesTotals, ran_out

#: After so many days, the past counts half towards the pattern of the week and the spread of demand.
HALF_LIFE = 120
#: With fewer days than this on sale, an item's weekdays and its spread are not known.
LEAST_DAYS_ON_SALE = 14
#: A period that was stocked for less than this share of its demand gives only a lower bound of it.
_LEAST_STOCKED = 0.2
#: A figure is mistyped beyond these ratios to the item's usual price, and to the sales of its good days.
_TYPO_PRICE, _TYPO_UNITS = 8, 50
#: After so many days off sale, an item is taken to be withdrawn.
_GONE_DAYS = 7
#: A jump in price or cost is believed once it has lasted for so many days with a sale.
_DAYS_TO_SETTLE = 3
#: At most this share of an item's periods may be exceptions to a rule, such as that it sells by the piece.
_EXCEPTIONS = 0.02


class EventSales(NamedTuple):
    """An item's sales on the days that the calendar sets apart from the usual ones."""

    outlook: Outlook
    period: np.ndarray
    units: np.ndarray
    stocked: np.ndarray
    censored: np.ndarray


@dataclass(frozen=True)
class Series:
    """One item in one store. The first arrays have an entry for each usual period in which it was on sale."""

    clock: Clock
    period: np.ndarray
    units: np.ndarray
    price: np.ndarray
    promotion: np.ndarray
    stocked: np.ndarray
    censored: np.ndarray
    #: The latest price without a promotion, on any day, and the latest cost. NaN where there is none.
    regular_price: float
    cost: float
    #: The period of the last sale, if the item has not been on sale since.
    absent_since: int | None
    #: Whether the catalogue says that it is on sale. None where it does not say.
    on_sale: bool | None
    #: The store's sales on each weekday when it is open, relative to their mean.
    store_week: np.ndarray
    #: For each weekday, the share of the weeks in which the item is now on sale then.
    opening: np.ndarray
    #: The weekdays that the item, and those that its whole store, has lately given up.
    dropped_days: np.ndarray
    store_dropped_days: np.ndarray
    #: Whether it sells by the piece.
    is_whole: bool
    #: Whether it sells rarely, and then in large lots.
    is_lumpy: bool
    #: Whether it is several products under one name, at their mean price.
    is_mixed: bool
    #: The share of its units that were taken for clearance.
    cleared: float
    #: The very latest "price" and "cost", where they were not believed.
    unsettled: dict[str, float]
    event_sales: EventSales | None = None

    @property
    def size(self) -> int:
        return len(self.period)

    @property
    def is_gone(self) -> bool:
        """Whether the item is taken to be withdrawn or out of season."""
        return self.absent_since is not None and not self.on_sale

    def where(self, kept: np.ndarray | slice) -> "Series":
        """Keep only these periods."""
        names = ("period", "units", "price", "promotion", "stocked", "censored")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})


@dataclass(frozen=True)
class StoreDays:
    """What all the items of a store show together."""

    #: The periods in which it was open.
    periods: np.ndarray
    week: np.ndarray
    opening: np.ndarray
    dropped_days: np.ndarray


class MarkedPeriods(NamedTuple):
    """What the calendar says of one series, for every period of the history."""

    outlook: Outlook
    #: The factors that the calendar itself gives, which are 0 for a closed period.
    given: np.ndarray
    is_special: np.ndarray


def erase_typos(totals: SalesTotals) -> int:
    """Set the mistyped figures to NaN, and count them."""
    typos = 0
    for entries in totals.entries:
        units, price = totals.units[entries], totals.price[entries]
        is_typo = _are_typos(units, price)
        typos += int(is_typo.sum())
        units[is_typo] = price[is_typo] = np.nan
    return typos


def _are_typos(units: np.ndarray, price: np.ndarray) -> np.ndarray:
    """Mark the periods with a bar code for a quantity, or with a price that lacks its decimal mark."""
    is_typo = np.zeros(len(units), bool)
    sales, prices = np.sort(units[units > 0]), np.sort(price[price > 0])
    if len(sales) >= 10:
        is_typo |= units > _TYPO_UNITS * sales[int(0.95 * (len(sales) - 1))]
    if len(prices) >= 10:
        usual = prices[len(prices) // 2]
        is_far = (price > _TYPO_PRICE * usual) | (price < usual / _TYPO_PRICE)
        is_typo |= is_far & (is_far.sum() <= max(1, _EXCEPTIONS * len(prices)))
    return is_typo


def split_series(
    totals: SalesTotals, keys: list[Key], on_sale: list[bool | None], calendar: Calendar, counts: Counter[str]
) -> Iterator[Series]:
    """Yield each series, and add to `counts` the periods that were not taken for usual demand.

    `keys` and `on_sale` are by series. The mistyped figures are erased from `totals`.
    """
    # This comes first, since one typing error would spoil the weekdays of its whole store.
    counts["mistyped"] += erase_typos(totals)
    end = int(totals.period.max())
    marks = [_marked_periods(calendar, key, totals.clock, end + 1) for key in keys] if calendar else None
    stores = stores_of(totals, counts, marks) if totals.clock.days else {}
    for at, entries in enumerate(totals.entries):
        undated = StoreDays(
            np.arange(entries.stop - entries.start), np.ones(7), np.ones(7), np.zeros(7, bool)
        )
        store, marked = stores.get(int(totals.stores[at]), undated), marks[at] if marks else None
        series = _series(totals, entries, store, end, marked, on_sale[at], counts)
        yield _without_special_periods(series, marked, counts) if marked else series


def _marked_periods(calendar: Calendar, key: Key, clock: Clock, periods: int) -> MarkedPeriods:
    starts = np.rint(np.arange(periods + 1) * (clock.days or 1)).astype(int)
    outlook = calendar.outlook(*key, date.fromordinal(clock.start), starts[-1])
    if clock.is_daily:
        return MarkedPeriods(outlook, outlook.factors, outlook.is_special)
    given = np.add.reduceat(outlook.factors, starts[:-1]) / np.diff(starts)
    return MarkedPeriods(outlook, given, np.logical_or.reduceat(outlook.is_special, starts[:-1]))


def stores_of(
    totals: SalesTotals, counts: Counter[str], marks: list[MarkedPeriods] | None = None
) -> dict[int, StoreDays]:
    """Find each store's open periods and its week, and add its closed periods to `counts`."""
    periods = np.arange(totals.period.max() + 1)
    weekdays = totals.clock.weekdays(periods) if totals.clock.is_daily else None
    store_of, units = totals.stores[totals.series], np.nan_to_num(totals.units)
    order, series_entries = np.argsort(store_of, kind="stable"), totals.entries
    stores = {}
    for entries in np.split(order, np.flatnonzero(np.diff(store_of[order])) + 1):
        code = int(store_of[entries[0]])
        store_units = np.bincount(totals.period[entries], units[entries], len(periods))
        is_open = open_periods(store_units, weekdays)
        opened = np.flatnonzero(is_open)
        counts["closed"] += int(np.ptp(opened)) + 1 - len(opened)
        stores[code] = StoreDays(opened, np.ones(7), np.ones(7), np.zeros(7, bool))
        if weekdays is None or not store_units.any():
            continue
        # On each day, the items that the calendar sets apart are left out, with their share of the trade.
        usual_share, is_announced = np.ones(len(periods)), np.full(len(periods), marks is not None)
        usual_units = store_units.copy()
        for at in np.flatnonzero(totals.stores == code) if marks else ():
            assert marks
            own, own_units = totals.period[series_entries[at]], units[series_entries[at]]
            usual_units[own] -= own_units * marks[at].is_special[own]
            usual_share -= marks[at].is_special * own_units.sum() / store_units.sum()
            is_announced &= marks[at].given == 0
        if not (usual_units > 1e-9).any():
            usual_units, usual_share = store_units, np.ones(len(periods))
        recency = is_open * 0.5 ** ((opened[-1] - periods).clip(0) / HALF_LIFE)
        week = _store_week(weekdays, usual_units, recency, usual_share.clip(0))
        # A day that the calendar closed says nothing of the days on which the store usually opens.
        record = np.where(is_announced, np.nan, is_open)
        stores[code] = StoreDays(opened, week, *weekly_opening(record, weekdays[-1], is_store=True))
    return stores


def _store_week(
    weekdays: np.ndarray, units: np.ndarray, recency: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """Return each weekday's sales over their mean. `units` are those of a `share` of the store's trade."""
    # The best day is capped at the second best, so that one bulk order does not make its weekday.
    units = np.minimum(units, np.sort(units[units > 1e-9])[-2:][0])
    sold, days = (np.bincount(weekdays, recency * each, 7) for each in (units, share))
    # Each weekday gets one more ordinary day, so that a short history gives no extreme pattern.
    return np.asarray((sold * days.sum() / sold.sum() + 1) / (days + 1))


class _ShelfPrices(NamedTuple):
    """One series' prices with clearance taken out. The arrays are by entry."""

    price: np.ndarray
    #: The share of the units that sold at that price.
    full_price_share: np.ndarray
    cleared_units: float
    regular_price: float
    cost: float
    unsettled: dict[str, float]


def _shelf_prices(totals: SalesTotals, entries: slice, marked: MarkedPeriods | None) -> _ShelfPrices:
    units, price, is_offer = totals.units[entries], totals.price[entries], totals.promotion[entries]
    shares, cleared = np.ones(len(units)), totals.cleared[entries].sum()
    is_mixed = totals.is_mixed[totals.series[entries.start]]
    if is_mixed:
        lately = np.flatnonzero((units > 0) & (price > 0))[-28:]
        price = np.full(len(price), float(f"{np.average(price[lately], weights=units[lately]):.4g}"))
    if marked:
        # A price that was cut for a day of the calendar is an offer, and not the regular price or clearance.
        is_special = marked.is_special[totals.period[entries]]
        is_usual = ~is_special & ~is_offer & (price > 0)
        latest_usual = np.maximum.accumulate(np.where(is_usual, np.arange(len(price)), 0))
        is_offer = is_offer | (is_special & (price < price[latest_usual]))
    charged = np.where(is_offer, np.nan, price)
    if totals.clock.is_daily and not is_mixed:
        has_markdowns = int(np.count_nonzero(totals.cleared[entries])) >= LEAST_DAYS
        price, shares = remove_clearance(price, is_offer, has_markdowns)
        cleared += np.nansum(units * (1 - shares))
    regular_price = _current_figure(np.where(is_offer, np.nan, price), totals.clock)
    cost = _current_figure(totals.cost[entries], totals.clock)
    latest = {"price": (_last(charged), regular_price), "cost": (_last(totals.cost[entries]), cost)}
    unsettled = {name: last for name, (last, current) in latest.items() if _is_jump(last, current)}
    return _ShelfPrices(price, shares, float(cleared), regular_price, cost, unsettled)


def _series(
    totals: SalesTotals,
    entries: slice,
    store: StoreDays,
    end: int,
    marked: MarkedPeriods | None,
    on_sale: bool | None,
    counts: Counter[str],
) -> Series:
    """Build one series from its `entries`. `end` is the history's last period."""
    clock, listed, units = totals.clock, totals.period[entries], totals.units[entries]
    stocked, shelf = totals.stocked[entries], _shelf_prices(totals, entries, marked)
    censored = totals.censored[entries] | (stocked < _LEAST_STOCKED)
    sales = listed[units > 0]

    # From here on, arrays run over the periods in which the store was open, and `at` finds each one's entry.
    period, days = store.periods, clock.days or 1
    at = np.minimum(np.searchsorted(listed, period), len(listed) - 1)
    is_listed = listed[at] == period
    is_censored = is_listed & censored[at]
    sold = np.where(is_listed, units[at], 0.0)
    # Where the file writes an item's zeros out, a period that it lacks is unknown.
    is_missing = ~is_listed & (period > listed[0]) & (period < listed[-1])
    if (is_listed & ~is_censored & (sold == 0)).sum() >= max(3, 0.2 * is_missing.sum()):
        sold[is_missing] = np.nan
    is_closed = marked.given == 0 if marked else np.zeros(end + 1, bool)
    sold[is_closed[period]] = np.nan
    # A period without goods is no evidence against demand.
    is_used = ~np.isnan(sold) & ~(is_censored & (sold == 0))
    is_off = np.zeros(len(period), bool)
    is_off[is_used] = off_sale(sold[is_used], period[is_used], days)
    is_used &= ~is_off

    opening, dropped_days = store.opening, np.zeros(7, bool)
    if clock.is_daily and is_off.any():
        record = np.full(end + 1, np.nan)
        record[period] = ~is_off
        own, dropped_days = weekly_opening(record, int(clock.weekdays(np.array(end))), is_store=False)
        if on_sale:
            own, dropped_days = np.maximum(own, dropped_days), np.zeros(7, bool)
        opening = opening * own if (opening * own).any() else opening

    absent_since = None
    if len(sales):
        counts["off sale"] += int((is_off & (period > sales[0])).sum())
        last_used = period[is_used].max(initial=sales[-1])
        silent = (end if clock.days else listed[-1]) - last_used - is_closed[last_used:].sum()
        periods_off = (is_off & (period > sales[-1])).sum()
        if periods_off >= max(_GONE_DAYS / days, 2) or silent >= max(LONG_GAP_DAYS / days, 3):
            absent_since = int(sales[-1])
    counts["out of stock"] += int((is_listed & ran_out(stocked, censored)[at]).sum())
    counts["cleared"] += round(shelf.cleared_units)

    # A period without a line takes the price and the promotion of the nearest one that has a price.
    priced = np.flatnonzero(~np.isnan(shelf.price))
    is_used &= len(priced) > 0
    period, at, is_listed, sold = period[is_used], at[is_used], is_listed[is_used], sold[is_used]
    nearest = priced[np.searchsorted((listed[priced][1:] + listed[priced][:-1]) / 2, period)]
    all_units = shelf.cleared_units + np.nansum(units * shelf.full_price_share)
    return Series(
        clock=clock,
        period=period,
        units=sold * shelf.full_price_share[at],
        price=shelf.price[nearest],
        promotion=totals.promotion[entries][np.where(is_listed, at, nearest)],
        stocked=np.where(is_listed & ~censored[at], stocked[at], 1.0),
        censored=is_censored[is_used],
        regular_price=shelf.regular_price,
        cost=shelf.cost,
        absent_since=absent_since,
        on_sale=on_sale,
        store_week=store.week,
        opening=opening,
        dropped_days=dropped_days,
        store_dropped_days=store.dropped_days,
        is_whole=bool(np.sum(np.abs(units - np.rint(units)) > 1e-6) <= _EXCEPTIONS * len(sales)),
        is_lumpy=sells_in_lots(sold, period),
        is_mixed=bool(totals.is_mixed[totals.series[entries.start]]),
        cleared=float(shelf.cleared_units / all_units) if shelf.cleared_units else 0.0,
        unsettled=shelf.unsettled,
    )


def _without_special_periods(series: Series, marked: MarkedPeriods, counts: Counter[str]) -> Series:
    """Set the calendar's periods aside, so that they stay out of the usual level."""
    is_special = marked.is_special[series.period]
    usual, special = series.where(~is_special), series.where(is_special)
    if not usual.units.any() or usual.size < min(LEAST_DAYS_ON_SALE, special.size):
        # Too few usual periods are left, so all are used, with the calendar's own factors taken out.
        return replace(series, units=series.units / marked.given[series.period])
    counts["in the calendar"] += special.size
    event_sales = EventSales(marked.outlook, special.period, special.units, special.stocked, special.censored)
    return replace(usual, event_sales=event_sales if series.clock.is_daily else None)


def _last(values: np.ndarray) -> float:
    known = values[values >= 0]
    return float(known[-1]) if len(known) else np.nan


def _is_jump(one: float, other: float) -> bool:
    return min(one, other) < MARKDOWN * max(one, other)


def _current_figure(values: np.ndarray, clock: Clock) -> float:
    """Return the price or cost that holds today. The very last one may be a markdown or a typing error."""
    known = values[values >= 0][-60:]
    if not len(known):
        return np.nan
    last = float(known[-1])
    is_last = np.isclose(known, last, rtol=LEAST_MOVE)
    earlier = known[: len(known) - np.argmin(is_last[::-1])]
    before = float(earlier[-1])
    has_held = len(earlier) >= _DAYS_TO_SETTLE and np.allclose(earlier[-_DAYS_TO_SETTLE:], before, LEAST_MOVE)
    is_known = any(same and len(list(run)) >= _DAYS_TO_SETTLE for same, run in groupby(is_last))
    return before if clock.is_daily and has_held and _is_jump(last, before) and not is_known else last

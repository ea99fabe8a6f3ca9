"""Each item's own history, in the periods in which its sales tell something of demand."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from runners.shop.fitting.markdowns import LEAST_MOVE, MARKDOWN, remove_clearance
from runners.shop.fitting.opening import HALF_LIFE, LONG_GAP_DAYS, off_sale, open_periods, weekly_opening
from runners.shop.fitting.totals import Clock, SalesTotals, ran_out

#: A period that was stocked for less of its demand than this only bounds demand.
_LEAST_STOCKED = 0.2
#: Ratios to an item's usual price, and to its good days' sales, beyond which a figure is mistyped.
_TYPO_PRICE, _TYPO_UNITS = 8, 50
#: The days off sale after which an item is gone.
_GONE_DAYS = 7
#: A jump in price or cost is believed once it has lasted for so many days with a sale.
_DAYS_TO_SETTLE = 3


@dataclass(frozen=True)
class Series:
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
    gone_since: int | None
    #: The store's sales on each weekday when it is open, relative to their mean.
    store_week: np.ndarray
    #: For each weekday, the share of the weeks in which the item is now on sale then.
    opening: np.ndarray
    #: Whether it sells by the piece.
    is_whole: bool
    #: Whether it is several products under one name, at their mean price.
    is_mixed: bool
    #: The share of its units that were taken for clearance.
    cleared: float
    #: The very latest price and cost, by those names, where they were not believed.
    unsettled: dict[str, float]

    @property
    def size(self) -> int:
        return len(self.period)

    def latest(self, periods: int) -> "Series":
        if self.size <= periods:
            return self
        names = ("period", "units", "price", "promotion", "stocked", "censored")
        return replace(self, **{name: getattr(self, name)[-periods:] for name in names})


@dataclass(frozen=True)
class _Store:
    #: The periods in which it was open.
    periods: np.ndarray
    week: np.ndarray
    opening: np.ndarray


def erase_typos(totals: SalesTotals) -> int:
    """Set the mistyped figures to NaN, and count them."""
    typos = 0
    for entries in totals.entries:
        units, price = totals.units[entries], totals.price[entries]
        is_typo = _are_typos(units, price)
        typos += int(is_typo.sum())
        units[is_typo] = price[is_typo] = np.nan
    return typos


def split_series(totals: SalesTotals, counts: Counter[str]) -> Iterator[Series]:
    """`counts` learns how many periods were closed, off sale, out of stock, or mistyped.

    The mistyped figures are erased from `totals`.
    """
    # First, since one typing error would spoil the weekdays of its whole store.
    counts["mistyped"] += erase_typos(totals)
    stores = stores_of(totals, counts) if totals.clock.days else {}
    end = int(totals.period.max())
    for store, entries in zip(totals.stores.tolist(), totals.entries, strict=True):
        undated = _Store(np.arange(entries.stop - entries.start), np.ones(7), np.ones(7))
        yield _series(totals, entries, stores.get(store, undated), end, counts)


def stores_of(totals: SalesTotals, counts: Counter[str]) -> dict[int, _Store]:
    periods = np.arange(totals.period.max() + 1)
    weekdays = totals.clock.weekdays(periods) if totals.clock.is_daily else None
    store_of = totals.stores[totals.series]
    order = np.argsort(store_of, kind="stable")
    stores = {}
    for entries in np.split(order, np.flatnonzero(np.diff(store_of[order])) + 1):
        store_units = np.bincount(totals.period[entries], np.nan_to_num(totals.units[entries]), len(periods))
        is_open = open_periods(store_units, weekdays)
        opened = np.flatnonzero(is_open)
        counts["closed"] += int(np.ptp(opened)) + 1 - len(opened)
        week, opening = np.ones(7), np.ones(7)
        if weekdays is not None and store_units.any():
            recency = is_open * 0.5 ** ((opened[-1] - periods).clip(0) / HALF_LIFE)
            # One bulk order must not make its weekday.
            store_units = np.minimum(store_units, np.sort(store_units[store_units > 0])[-2:][0])
            sold, days = (np.bincount(weekdays, each, 7) for each in (recency * store_units, recency))
            # One more ordinary day for each, so that a short history gives no extreme pattern.
            week = (sold * days.sum() / sold.sum() + 1) / (days + 1)
            opening = weekly_opening(is_open.astype(float), weekdays[-1], is_store=True)
        stores[int(store_of[entries[0]])] = _Store(opened, week, opening)
    return stores


def _series(totals: SalesTotals, entries: slice, store: _Store, end: int, counts: Counter[str]) -> Series:
    listed, units, price = totals.period[entries], totals.units[entries], totals.price[entries]
    promotion, stocked = totals.promotion[entries], totals.stocked[entries]
    censored = totals.censored[entries] | (stocked < _LEAST_STOCKED)
    counts["out of stock"] += int(ran_out(stocked, censored).sum())
    sales, cleared = listed[units > 0], totals.cleared[entries].sum()
    is_whole = np.sum(np.abs(units - np.rint(units)) > 1e-6) <= 0.02 * len(sales)
    is_mixed = bool(totals.is_mixed[totals.series[entries.start]])
    shares = np.ones(len(units))
    if is_mixed:
        lately = np.flatnonzero((units > 0) & (price > 0))[-28:]
        price = np.full(len(price), float(f"{np.average(price[lately], weights=units[lately]):.4g}"))
    charged = np.where(promotion, np.nan, price)
    if totals.clock.is_daily and not is_mixed:
        price, shares = remove_clearance(
            price, promotion, int(np.count_nonzero(totals.cleared[entries])) >= 3
        )
        cleared += np.nansum(units * (1 - shares))
    counts["cleared"] += round(cleared)
    regular_price = _settled(np.where(promotion, np.nan, price), totals.clock)
    cost = _settled(totals.cost[entries], totals.clock)
    latest = {"price": (_last(charged), regular_price), "cost": (_last(totals.cost[entries]), cost)}

    # From here on, arrays run over the periods in which the store was open, and `at` finds each one's entry.
    period, days = store.periods, totals.clock.days or 1
    at = np.minimum(np.searchsorted(listed, period), len(listed) - 1)
    is_listed = listed[at] == period
    is_censored = is_listed & censored[at]
    sold = np.where(is_listed, units[at], 0.0)
    # Where zeros are written out, a period that is absent is unknown.
    is_absent = ~is_listed & (period > listed[0]) & (period < listed[-1])
    if (is_listed & ~is_censored & (sold == 0)).sum() >= max(3, 0.2 * is_absent.sum()):
        sold[is_absent] = np.nan
    is_used = ~np.isnan(sold) & ~(is_censored & (sold == 0))
    is_off = off_sale(sold[is_used], days)
    is_used[is_used] = ~is_off

    opening = store.opening
    if totals.clock.is_daily and is_off.any():
        on_sale = np.full(end + 1, np.nan)
        on_sale[period] = np.where(is_used | is_censored | np.isnan(sold), 1, 0)
        own = opening * weekly_opening(on_sale, int(totals.clock.weekdays(np.array(end))), is_store=False)
        opening = own if own.any() else opening

    gone_since = None
    if len(sales):
        counts["off sale"] += int((~is_used & (sold == 0) & ~is_censored & (period > sales[0])).sum())
        since = period > sales[-1]
        absent = (since & ~is_used & ~is_censored & (sold == 0)).sum()
        silent = (end if totals.clock.days else listed[-1]) - period[is_used].max(initial=sales[-1])
        if absent >= max(_GONE_DAYS / days, 2) or silent >= max(LONG_GAP_DAYS / days, 3):
            gone_since = int(sales[-1])

    # An absent period takes the price and the promotion of the nearest one that has a price.
    priced = np.flatnonzero(~np.isnan(price))
    is_used &= len(priced) > 0
    period, at, is_listed = period[is_used], at[is_used], is_listed[is_used]
    nearest = priced[np.searchsorted((listed[priced][1:] + listed[priced][:-1]) / 2, period)]
    return Series(
        clock=totals.clock,
        period=period,
        units=sold[is_used] * shares[at],
        price=price[nearest],
        promotion=promotion[np.where(is_listed, at, nearest)],
        stocked=np.where(is_listed & ~censored[at], stocked[at], 1.0),
        censored=is_censored[is_used],
        regular_price=regular_price,
        cost=cost,
        gone_since=gone_since,
        store_week=store.week,
        opening=opening,
        is_whole=bool(is_whole),
        is_mixed=is_mixed,
        cleared=float(cleared / (cleared + np.nansum(units * shares))) if cleared else 0.0,
        unsettled={name: last for name, (last, settled) in latest.items() if _is_jump(last, settled)},
    )


def _are_typos(units: np.ndarray, price: np.ndarray) -> np.ndarray:
    """A bar code in the quantity, or a price without its decimal mark."""
    is_typo = np.zeros(len(units), bool)
    sales, prices = np.sort(units[units > 0]), np.sort(price[price > 0])
    if len(sales) >= 10:
        is_typo |= units > _TYPO_UNITS * sales[int(0.95 * (len(sales) - 1))]
    if len(prices) >= 10:
        usual = prices[len(prices) // 2]
        is_far = (price > _TYPO_PRICE * usual) | (price < usual / _TYPO_PRICE)
        is_typo |= is_far & (is_far.sum() <= max(1, 0.02 * len(prices)))
    return is_typo


def _last(values: np.ndarray) -> float:
    known = values[values >= 0]
    return float(known[-1]) if len(known) else np.nan


def _is_jump(one: float, other: float) -> bool:
    return min(one, other) < MARKDOWN * max(one, other)


def _settled(values: np.ndarray, clock: Clock) -> float:
    """The figure that holds today. The very last may be a markdown or a typing error."""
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

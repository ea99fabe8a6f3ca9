"""Work out the days on which a shelf ran empty, from what was delivered, wasted or ordered.

A till records sales and not demand. If the sales of a day that sold out were taken for its demand, each week's
plan would order less than the one before.
"""

import math
import os
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from formulations import InputError
from runners.io.tables.cells import ReadOptions, Table, Warn
from runners.io.tables.sources import Source
from runners.io.tables.suggestions import locate_headings
from runners.shop.fitting.catalogue import CatalogueEntry
from runners.shop.fitting.caveats import UNKNOWN
from runners.shop.fitting.labels import Key, listed, loose_key, named
from runners.shop.fitting.small_tables import SmallTable
from runners.shop.fitting.totals import SalesTotals

OrderSources: TypeAlias = "Source | Sequence[Source]"
#: By item and store, the units that were ordered to arrive on each day, as `date.toordinal` counts.
Orders: TypeAlias = dict[Key, dict[int, float]]

#: The columns that are read from a file of orders, each with what another system may call it.
_ORDER_COLUMNS = {
    "item": "sku, product, article",
    "store": "shop, branch, outlet, location, site",
    "arrives": "arrival, delivery date, due, date",
    "order_units": "units, quantity, qty, delivered",
}
ORDER_HEADINGS = tuple(_ORDER_COLUMNS)
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet", ".json", ".jsonl")
#: Weighed goods leave trimmings, so their shelf counts as empty with this share of the day's stock left.
_TRIMMINGS = 0.02
#: Sales may exceed the recorded stock by this share through miscounts. More means a delivery is not recorded.
_MISCOUNT = 0.1
#: A day without a figure had no delivery if there is one in so many days before it. Otherwise it is unknown.
_LONGEST_CYCLE = 7
#: Records that end more than so many days before the item's last sale do not protect the next plan.
_STALE_DAYS = 14
#: With a lower impatience than this, most customers wait a day for the next delivery.
_PATIENT = 1.0


def order_files(sources: "OrderSources | None", warn: Warn) -> list[Source]:
    """List the frames and files of orders, with each folder replaced by the tables in it."""
    if sources is None:
        return []
    files: list[Source] = []
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if not (isinstance(source, str | os.PathLike) and os.path.isdir(source)):
            files.append(source)
            continue
        # Hidden files and a spreadsheet's lock files are not tables, whatever their ending.
        tables = [
            path
            for path in sorted(Path(source).iterdir())
            if path.suffix.lower() in _TABLE_ENDINGS and not path.name.startswith((".", "~$"))
        ]
        if not tables:
            warn(f"the folder {os.fspath(source)} has no tables of orders")
        files += tables
    return files


def read_orders(tables: list[Table], options: ReadOptions, date_order: str | None, warn: Warn) -> Orders:
    """Read the files that `order` wrote. Where two give the same delivery, the later file replaces the earlier."""
    orders: defaultdict[Key, dict[int, float]] = defaultdict(dict)
    changed = []
    for table in tables:
        for (key, day), units in _deliveries_in(table, options, date_order, warn).items():
            if orders[key].get(day, units) != units:
                changed.append(f"{named(key)} in {table.name}")
            orders[key][day] = units
    if changed:
        warn(f"these orders replace those of an earlier file for the same day: {listed(changed)}")
    return dict(orders)


def _deliveries_in(
    table: Table, options: ReadOptions, date_order: str | None, warn: Warn
) -> dict[tuple[Key, int], float]:
    positions = locate_headings(table, _ORDER_COLUMNS, required=("item", "arrives", "order_units"))
    rows = SmallTable(table, positions, "order_units", options, warn)
    (arrivals,) = rows.dates(["arrives"], date_order)
    keys = zip(rows.labels("item"), rows.labels("store"), strict=True)
    amounts = rows.amounts("order_units", "a number, 0 or more").tolist()
    deliveries: dict[tuple[Key, int], float] = {}
    for row, (key, arrives, units) in enumerate(zip(keys, arrivals, amounts, strict=True)):
        # `order` leaves the units empty where it did not know the stock.
        if math.isnan(units):
            continue
        if not (key[0] and arrives):
            raise rows.error(row, "an order needs its item and the day on which it arrives")
        if (key, arrives.toordinal()) in deliveries:
            warn(f"{table.name}: {rows.place(row)} replaces an earlier order of {named(key)} for {arrives}")
        deliveries[key, arrives.toordinal()] = units
    return deliveries


def match_orders(orders: Orders, keys: list[Key], warn: Warn) -> Orders:
    """Put the orders under the history's own spelling of each item and store."""
    history_stores, order_stores = ({store for _, store in each} for each in (keys, orders))
    if order_stores == {""} and len(history_stores) > 1:
        raise InputError(f"the history has {len(history_stores)} stores, so the orders need a column store")
    if history_stores == {""} and len(order_stores) > 1:
        raise InputError(f"the orders are of {len(order_stores)} stores, so the history needs a column store")
    has_stores = {""} not in (history_stores, order_stores)

    def loosely(key: Key) -> Key:
        return loose_key(key[0]), loose_key(key[1]) if has_stores else ""

    exact, by_loose_key = set(keys), {loosely(key): key for key in keys}
    matched: Orders = {}
    unmatched = []
    for key, deliveries in orders.items():
        if own := key if key in exact else by_loose_key.get(loosely(key)):
            matched.setdefault(own, {}).update(deliveries)
        else:
            unmatched.append(named(key))
    if unmatched:
        warn(f"these orders are not used, as the history does not have their items: {listed(unmatched)}")
    return matched


@dataclass
class _Records:
    """One item's figures for every day of the history. NaN marks a day without a figure."""

    sold: np.ndarray
    cleared: np.ndarray
    delivered: np.ndarray
    wasted: np.ndarray
    has_line: np.ndarray
    #: The column or the files that `delivered` came from.
    source: str


@dataclass
class _Findings:
    """What one item's records show, by day."""

    sold_out: np.ndarray
    no_goods: np.ndarray
    #: The column or the files that showed it, unless they showed nothing of the latest days.
    source: str | None = None
    #: What the user should be told, as sentences that the item's name can follow.
    remarks: list[str] = field(default_factory=list)


def mark_sell_outs(
    totals: SalesTotals, keys: list[Key], goods: list[CatalogueEntry], orders: Orders, warn: Warn
) -> tuple[SalesTotals, list[str]]:
    """Mark the days that sold out or had no goods, so that their sales count only as a lower bound of demand.

    Returns the marked totals and, for each series, what told of its empty shelves.
    """
    sources = ["stockout" if totals.has_stockouts else UNKNOWN] * len(keys)
    if not (orders or totals.goods_moved):
        return totals, sources
    if not totals.clock.is_daily:
        warn("deliveries, waste and orders are not used, as only daily sales can show a shelf running empty")
        return totals, sources

    days = int(totals.period.max()) + 1
    if orders and not any(0 <= day - totals.clock.start < days for own in orders.values() for day in own):
        warn("the orders are not used, as none of them arrives on a day of the history")
    censored, added, remarked = totals.censored.copy(), [], defaultdict(list)
    waste = totals.goods_moved.get("wasted")
    # A waste log that never writes 0 leaves the cell empty instead.
    empty_is_no_waste = waste is not None and not (waste == 0).any()
    for series, entries in enumerate(totals.entries):
        records = _records_of(totals, entries, days, orders.get(keys[series], {}), empty_is_no_waste)
        findings = _examine(records, goods[series])
        # The hour at which the shelf ran empty, where the history gives it, says more than this can.
        is_untimed = totals.stocked[entries] == 1
        censored[entries] |= (findings.sold_out | findings.no_goods)[totals.period[entries]] & is_untimed
        added += [(series, day) for day in np.flatnonzero(findings.no_goods & ~records.has_line).tolist()]
        sources[series] = findings.source or sources[series]
        for remark in findings.remarks:
            remarked[remark].append(named(keys[series]) or "the item")
    for remark, names in remarked.items():
        warn(f"{remark}: {listed(names)}")
    return replace(totals, censored=censored).with_empty_shelves(added), sources


def _records_of(
    totals: SalesTotals, entries: slice, days: int, orders: dict[int, float], empty_is_no_waste: bool
) -> _Records:
    periods = totals.period[entries]

    def by_day(values: np.ndarray | None, absent: float) -> np.ndarray:
        spread = np.full(days, absent)
        if values is not None:
            spread[periods] = values[entries]
        return spread

    delivered, wasted = (by_day(totals.goods_moved.get(name), np.nan) for name in ("delivered", "wasted"))
    source = "orders" if np.isnan(delivered).all() else "delivered"
    for day, units in orders.items():
        # What the history says was delivered is better evidence than what was ordered.
        if 0 <= (period := day - totals.clock.start) < days and np.isnan(delivered[period]):
            delivered[period] = units
    has_line = np.isin(np.arange(days), periods)
    if empty_is_no_waste and (wasted > 0).any():
        # The log may be younger than the history, and then starts with its first figure.
        first_figure = np.argmax(wasted > 0)
        is_logged = np.arange(days) >= (first_figure if first_figure >= periods[0] + _LONGEST_CYCLE else 0)
        wasted[is_logged & has_line & np.isnan(wasted)] = 0
    sold = np.nan_to_num(by_day(totals.units, 0.0))
    return _Records(sold, by_day(totals.cleared, 0.0), delivered, wasted, has_line, source)


def _examine(records: _Records, goods: CatalogueEntry) -> _Findings:
    """Find one item's empty shelves from its deliveries and, if it keeps one day, from its waste."""
    nothing = np.zeros(len(records.sold), bool)
    findings = _Findings(nothing, nothing)
    if not np.isnan(records.delivered).all():
        findings = _from_deliveries(records, goods)
    has_waste = ~np.isnan(records.wasted)
    if has_waste.any() and goods.shelf_life <= 1:
        # What was thrown away is counted on the shelf itself, so it is the better evidence.
        findings.sold_out = np.where(has_waste, records.wasted == 0, findings.sold_out)
        findings.source = findings.source or ("wasted" if _is_recent(has_waste, records) else None)
    elif has_waste.any() and not findings.source:
        findings.remarks.append(
            "wasted shows a sell-out only where the catalogue gives a shelf_life of 1, so add delivered for these"
        )
    if goods.impatience < _PATIENT and findings.sold_out.any():
        findings.sold_out = nothing
        findings.remarks.append(
            "most customers wait for these, so a sell-out delays sales and hides no demand"
        )
    # Goods that were marked down were left over, even if the last of them then sold.
    findings.sold_out = findings.sold_out & (records.cleared == 0)
    return findings


def _is_recent(has_figure: np.ndarray, records: _Records) -> bool:
    return bool(has_figure[max(np.flatnonzero(records.has_line)[-1] - _STALE_DAYS, 0) :].any())


def _from_deliveries(records: _Records, goods: CatalogueEntry) -> _Findings:
    has_figure, taken = ~np.isnan(records.delivered), records.sold + records.cleared
    is_known = pd.Series(has_figure).rolling(_LONGEST_CYCLE, min_periods=1).max().to_numpy() > 0
    # An item with neither a line nor an order for a week has been withdrawn, and is not merely out of stock.
    last_record = np.flatnonzero(has_figure | records.has_line)[-1]
    if len(taken) - 1 - last_record >= _LONGEST_CYCLE:
        is_known[last_record + 1 :] = False
    remarks = []
    if math.isnan(goods.shelf_life) and not goods.decay_rate:
        arrived = np.nan_to_num(records.delivered)
        is_carried_over = np.mean((taken > arrived)[is_known]) > _MISCOUNT
        goods = replace(goods, shelf_life=math.inf if is_carried_over else 1)
        assumed = "keep until they are sold or wasted" if is_carried_over else "keep for one day"
        remarks.append(
            f"the catalogue gives no shelf_life, so the deliveries of these are taken to {assumed}"
        )

    stock = _stock_each_morning(records, goods)
    is_whole = bool((taken == np.rint(taken)).all())
    is_oversold = is_known & (taken > (1 + _MISCOUNT) * stock + 1e-9)
    is_empty = is_known & ~is_oversold & (stock - taken <= (0.5 if is_whole else _TRIMMINGS * stock + 1e-9))
    oversold_share = is_oversold.sum() / max((is_known & (taken > 0)).sum(), 1)
    # A few such days are usual where the records start, as the stock that was there already is not known.
    if oversold_share > 0.5:
        nothing = np.zeros(len(taken), bool)
        return _Findings(nothing, nothing, None, [_MOSTLY_OVERSOLD])
    if oversold_share > _MISCOUNT:
        remarks.append(_OFTEN_OVERSOLD)
    source = records.source if _is_recent(has_figure, records) else None
    return _Findings(is_empty & (taken > 0), is_empty & (taken == 0), source, remarks)


_MOSTLY_OVERSOLD = (
    "on most days these sold more than had been delivered, so their deliveries are not used; they must count the "
    "same units as the sales"
)
_OFTEN_OVERSOLD = (
    "on many days these sold more than had been delivered, so some deliveries are missing, and a sell-out on such "
    "a day cannot be seen"
)


def _stock_each_morning(records: _Records, goods: CatalogueEntry) -> np.ndarray:
    """Follow the deliveries through the shelf, and return the units that were on sale on each day."""
    taken = (records.sold + records.cleared).tolist()
    delivered = np.nan_to_num(records.delivered).clip(0).tolist()
    wasted = records.wasted.tolist()
    # Each lot is the day on which it came and the units that are left of it, with the oldest first.
    lots: deque[list[float]] = deque()
    stock = np.zeros(len(taken))
    for day in range(len(taken)):
        if delivered[day]:
            lots.append([day, delivered[day]])
        stock[day] = sum(units for _, units in lots)
        _remove(lots, goods.lifo_share * taken[day], end=-1)
        _remove(lots, (1 - goods.lifo_share) * taken[day], end=0)
        expired = 0.0
        while lots and day + 1 - lots[0][0] >= goods.shelf_life:
            expired += lots.popleft()[1]
        if not math.isnan(wasted[day]):
            _remove(lots, wasted[day] - expired, end=0)
        elif goods.decay_rate:
            for lot in lots:
                lot[1] *= math.exp(-goods.decay_rate * min(max(day + 1 - lot[0] - goods.fresh_time, 0), 1))
    return stock


def _remove(lots: deque[list[float]], units: float, end: int) -> None:
    """Take units from the oldest lots (`end` is 0) or from the freshest (`end` is -1)."""
    while lots and units > 0:
        removed = min(units, lots[end][1])
        lots[end][1] -= removed
        units -= removed
        if lots[end][1] <= 0:
            del lots[end]

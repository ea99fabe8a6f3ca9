"""A shop's calendar: the days on which it is closed, or on which demand is not the usual one."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from formulations import InputError
from runners.io.tables.cells import ReadOptions, Table, Warn, as_text, quoted
from runners.io.tables.number_text import means_empty
from runners.io.tables.suggestions import locate_headings
from runners.shop.fitting.labels import listed, loose_key
from runners.shop.fitting.small_tables import SmallTable

#: Our names, each with what a user's calendar may call it.
_SYNONYMS = {
    "date": "day, from, start, start date, first day, datum, ds",
    "until": "to, end, end date, last day, through, till, bis",
    "item": "sku, product, article, items, item name, product name, artikel",
    "store": "shop, branch, outlet, location, site, stores, filiale",
    "factor": "multiplier, uplift, lift, demand factor, faktor",
    "event": "holiday, occasion, promotion, campaign, event name",
}
#: These tell the header from a title above it.
CALENDAR_HEADINGS = (*_SYNONYMS, *", ".join(_SYNONYMS.values()).split(", "))
#: An event of this name needs no factor, since it can only mean 0.
_CLOSED = "closed"
#: A larger factor is more likely to be a percentage than a real rush.
_LARGEST_LIKELY_FACTOR = 20


class CalendarEntry(NamedTuple):
    """One row of a calendar. An empty `item` or `store` stands for all of them."""

    #: The first and the last day, as `date.toordinal` counts.
    first: int
    last: int
    item: str
    store: str
    #: NaN where the event's factor is to be estimated.
    factor: float
    event: str


@dataclass(frozen=True)
class Outlook:
    """What the calendar says of consecutive days, for one item in one store."""

    first: date
    #: By day, the product of the factors of the rows that name no event.
    unnamed: np.ndarray
    #: By event, the days on which it falls, and the factor that the calendar gives for each day, or NaN.
    event_days: dict[str, np.ndarray]
    event_factors: dict[str, np.ndarray]
    #: The factors that `fit` estimated, by event.
    estimates: Mapping[str, float]

    @property
    def factors(self) -> np.ndarray:
        """Each day's factor on demand: 1 on a usual day and 0 on a closed one. An unknown event counts as 1."""
        factors = self.unnamed.copy()
        for event, days in self.event_days.items():
            factors[days] *= np.nan_to_num(
                self.event_factors[event][days], nan=self.estimates.get(event, 1.0)
            )
        return factors

    @property
    def unstated_days(self) -> dict[str, np.ndarray]:
        """By event, its days for which the calendar gives no factor."""
        return {event: days & np.isnan(self.event_factors[event]) for event, days in self.event_days.items()}

    def without(self, event: str, estimates: Mapping[str, float]) -> "Outlook":
        """Leave one event out, and give the others these estimated factors."""
        others = {name: days for name, days in self.event_days.items() if name != event}
        return replace(self, event_days=others, estimates=estimates)

    @property
    def is_special(self) -> np.ndarray:
        """Which days are closed, have a factor, or belong to an event."""
        return np.logical_or.reduce([self.unnamed != 1, *self.event_days.values()])

    def remarks(self, days: Iterable[int] | None = None) -> list[str]:
        """Describe these days, which are counted from `first`, for the message of an order."""
        factors, dates = self.factors, defaultdict(list)
        for day in range(len(factors)) if days is None else days:
            when = self.first + timedelta(int(day))
            written = f"{when.day} {when:%B}"
            events = [event for event, is_on in self.event_days.items() if is_on[day]]
            if factors[day] == 0:
                dates["closed on {}", ""].append(written)
                continue
            for event in events:
                if self.unstated_days[event][day] and event not in self.estimates:
                    dates[_NO_FACTOR, quoted(event)].append(written)
            if factors[day] != 1:
                cause = f" for {' and '.join(map(quoted, events))}" if events else ""
                dates["demand on {} is multiplied by {}", f"{factors[day]:.3g}{cause}"].append(written)
        return [text.format(", ".join(written), detail) for (text, detail), written in dates.items()]


_NO_FACTOR = (
    "demand on {} is taken to be as usual, because the plan has no factor for the event {}; give one in the "
    "calendar, or fit with a calendar that has its earlier dates"
)


class Calendar:
    """The rows of a calendar. It is false if it has none."""

    def __init__(self, name: str = "the calendar", entries: Iterable[CalendarEntry] = ()) -> None:
        self.name = name
        self.entries = list(entries)
        self._by_scope: defaultdict[tuple[str, str], list[CalendarEntry]] = defaultdict(list)
        for entry in self.entries:
            self._by_scope[loose_key(entry.item), loose_key(entry.store)].append(entry)

    def __bool__(self) -> bool:
        return bool(self.entries)

    def check_names(self, keys: Iterable[tuple[str, str]], warn: Warn) -> None:
        """Warn of the rows that apply to none of these pairs of an item and a store."""
        known = {scope for item, store in keys for scope in _scopes(item, store)}
        unmatched = (rows[0] for scope, rows in self._by_scope.items() if scope not in known)
        if names := [" in ".join(filter(None, (entry.item, entry.store))) for entry in unmatched]:
            warn(f"{self.name}: these match no item or store, so their rows have no effect: {listed(names)}")

    def events_of(self, item: str, store: str) -> set[str]:
        """Name the events that concern this item in this store, on any date."""
        return {entry.event for scope in _scopes(item, store) for entry in self._by_scope.get(scope, ())} - {
            ""
        }

    def outlook(
        self, item: str, store: str, first: date, days: int, events: Mapping[str, float] | None = None
    ) -> Outlook:
        """Look up `days` days from `first`. `events` has the estimated factors of this item's events.

        The factors of rows that meet on a day are multiplied, but one event counts only once: with the factor of
        the row that names the item and the store most closely.
        """
        start, unnamed = first.toordinal(), np.ones(days)
        event_days: dict[str, np.ndarray] = {}
        event_factors: dict[str, np.ndarray] = {}
        for scope in _scopes(item, store):
            for entry in self._by_scope.get(scope, ()):
                if entry.last < start or entry.first >= start + days:
                    continue
                span = slice(max(entry.first - start, 0), entry.last - start + 1)
                if not entry.event:
                    unnamed[span] *= entry.factor
                    continue
                event_days.setdefault(entry.event, np.zeros(days, bool))[span] = True
                factors = event_factors.setdefault(entry.event, np.full(days, np.nan))
                if not math.isnan(entry.factor):
                    factors[span] = entry.factor
        return Outlook(first, unnamed, event_days, event_factors, events or {})


NO_CALENDAR = Calendar()


def _scopes(item: str, store: str) -> list[tuple[str, str]]:
    """List the item and store cells that apply to this pair, from the widest to the narrowest."""
    item, store = loose_key(item), loose_key(store)
    return list(dict.fromkeys([("", ""), ("", store), (item, ""), (item, store)]))


def read_calendar(table: Table, options: ReadOptions, date_order: str | None, warn: Warn) -> Calendar:
    """Read a calendar. A row that cannot be understood is an error, since it might be a closed day."""
    positions = locate_headings(table, _SYNONYMS, required=["date"])
    if positions.keys().isdisjoint({"factor", "event"}):
        raise InputError(
            f'{table.name} has no column for factor, nor for event; add one, or give --rename "THEIRS=OURS"'
        )
    rows = SmallTable(table, positions, "factor", options, warn)
    if unused := rows.unused_headings():
        warn(f"{table.name}: columns not used: {listed(unused)}")
    if not len(rows):
        warn(f"{table.name} has no rows, so every day is a usual one")
    factors = rows.amounts("factor", "a number such as 1.2 for 20% more demand, or 0 for a closed day")
    columns = (
        *rows.dates(("date", "until"), date_order),
        rows.labels("item"),
        rows.labels("store"),
        factors.tolist(),
        map(_event_name, rows.labels("event")),
    )
    entries: dict[str, CalendarEntry] = {}
    for row, cells in enumerate(zip(*columns, strict=True)):
        entry = _checked_entry(rows, row, cells)
        if entry.factor > _LARGEST_LIKELY_FACTOR:
            warn(
                f"{table.name}, {rows.place(row)}: demand is multiplied by {entry.factor:g}; 1.5 is 50% more"
            )
        # A row that is written twice must not square its factor.
        if repr(entry) in entries:
            warn(f"{table.name}: {rows.place(row)} repeats an earlier one, and counts once")
        entries[repr(entry)] = entry
    return Calendar(table.name, entries.values())


def _checked_entry(rows: SmallTable, row: int, cells: Sequence[Any]) -> CalendarEntry:
    first, until, item, store, factor, event = cells
    if first is None:
        raise rows.error(row, "the date is empty, and every row needs its own")
    if until and until < first:
        raise rows.error(row, f"until, {until}, is before the date, {first}")
    if math.isnan(factor) and not event:
        raise rows.error(row, "give a factor, or the name of an event")
    if math.isnan(factor) and event == _CLOSED:
        factor = 0.0
    # A closed day stays closed whatever a narrower row says of the same event, so it loses the event's name.
    return CalendarEntry(
        first.toordinal(), (until or first).toordinal(), item, store, factor, event if factor else ""
    )


def _event_name(text: str) -> str:
    """Spell an event's name in one way, without the marks that separate the events in a plan's cell."""
    return " ".join(text.casefold().replace(";", " ").replace("=", " ").split())


def format_events(factors: Mapping[str, float]) -> str:
    """Write an item's estimated factors as one cell, such as "easter=2.9; market day=1.3"."""
    return "; ".join(f"{event}={factor:.3g}" for event, factor in sorted(factors.items()))


def parse_events(cell: Any) -> dict[str, float]:
    """Read a cell that `format_events` wrote."""
    factors = {}
    for part in [] if means_empty(cell) else filter(str.strip, as_text(cell).split(";")):
        event, _, number = part.rpartition("=")
        try:
            factor = float(number)
        except ValueError:
            factor = math.nan
        if not (event.strip() and 0 < factor < math.inf):
            raise InputError(f"fit_events must be like 'easter=2.5; fair=1.3', not {quoted(cell)}")
        factors[_event_name(event)] = factor
    return factors

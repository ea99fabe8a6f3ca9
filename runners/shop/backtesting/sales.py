"""What each item sold on each day, which a back-test takes for its demand."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from formulations import InputError
from runners.io.tables.cells import Warn
from runners.shop.fitting.gaps import off_sale
from runners.shop.fitting.hours import ran_out
from runners.shop.fitting.labels import label_key
from runners.shop.fitting.lines import Lines
from runners.shop.fitting.series import erase_typos, stores_of
from runners.shop.fitting.totals import Clock, sum_lines

#: An item in a store.
Key = tuple[str, ...]


@dataclass(frozen=True)
class DailySales:
    """One item in one store, with an entry for every day of the history."""

    labels: dict[str, Any]
    units: np.ndarray
    #: The latest known on each day; NaN before the first.
    price: np.ndarray
    cost: np.ndarray
    #: False where the store was closed, or the day's figure is mistyped.
    is_open: np.ndarray
    ran_out: np.ndarray

    @cached_property
    def is_off_sale(self) -> np.ndarray:
        """The open days without a sale that `fit` does not take for demand."""
        days = np.zeros(len(self.units), bool)
        days[self.is_open] = off_sale(self.units[self.is_open], period_days=1)
        return days


def key_of(labels: dict[str, Any]) -> Key:
    return tuple(map(label_key, labels.values()))


def daily_sales(lines: Lines, since: int, name: str, warn: Warn) -> tuple[Clock, dict[Key, DailySales]]:
    """Of the items that sold in the last `since` days. It leaves `lines` as they are."""
    if "date" not in lines.values:
        raise InputError(f"{name} has no dates, and a back-test replays days")
    totals = sum_lines(Lines(dict(lines.values), lines.labels), Counter(), warn)
    if not totals.clock.is_daily:
        raise InputError(f"{name} has totals by the {totals.clock.noun}, and a back-test replays days")
    is_typo = ~np.isnan(totals.units)
    erase_typos(totals)
    is_typo &= np.isnan(totals.units)
    stores, days = stores_of(totals, Counter()), int(totals.period.max()) + 1

    def by_day(values: np.ndarray, entries: slice, absent: float) -> np.ndarray:
        spread = np.full(days, absent, values.dtype)
        spread[totals.period[entries]] = values[entries]
        return spread

    found, stockouts = {}, ran_out(totals.stocked, totals.censored)
    for item, store, entries in zip(totals.items, totals.stores, totals.entries, strict=True):
        units = np.nan_to_num(by_day(totals.units, entries, 0))
        if units[-since:].any():
            codes = {"item": item, "store": store}
            labels = {label: typed[codes[label]] for label, typed in lines.labels.items()}
            price, cost = (
                pd.Series(by_day(values, entries, np.nan)).ffill().to_numpy()
                for values in (totals.price, totals.cost)
            )
            is_open = np.isin(np.arange(days), stores[store].periods) & ~by_day(is_typo, entries, False)
            found[key_of(labels)] = DailySales(
                labels, units, price, cost, is_open, by_day(stockouts, entries, False)
            )
    return totals.clock, found

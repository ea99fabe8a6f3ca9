"""Find the inputs that a table of results sweeps, and gather profit against each, in bounded memory."""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

#: A grid has one kind of step for each axis, and those are by far the commonest, so rare kinds can be dropped.
_MOST_KINDS = 1000
#: Up to this many values of an input are kept apart. Beyond it, neighbouring values are pooled.
_MOST_VALUES = 2000


@dataclass
class RowChanges:
    """A tally of the inputs that change from one row to the next."""

    inputs: list[str]
    #: The columns that say which item a row is about.
    labels: tuple[str, ...]
    #: For each set of inputs that change together, the number of such steps.
    kinds: Counter[frozenset[str]] = field(default_factory=Counter)
    #: Whether some step changes an input and stays with the same item.
    repeats_items: bool = False
    #: The inputs that have more than one value in the table.
    varying: set[str] = field(default_factory=set)
    _last_row: pd.DataFrame | None = None

    def add(self, chunk: pd.DataFrame) -> None:
        """Count the steps in the next rows of the table. A sweep is sought within each named scenario."""
        if chunk.scenario.any():
            chunk = chunk.sort_values("scenario", kind="stable")

        def differs(name: str) -> np.ndarray:
            cells = chunk[name].to_numpy()
            first = cells[:1] if self._last_row is None else self._last_row[name]
            before = np.concatenate([first, cells[:-1]])
            # Two empty cells are equal, although NaN differs from itself.
            return (cells != before) & ((cells == cells) | (before == before))

        changed = pd.DataFrame({name: column for name in self.inputs if (column := differs(name)).any()})
        self.varying |= set(changed)
        if not changed.empty:
            is_same_scenario = ~differs("scenario")
            is_same_item = ~np.any([differs(name) for name in self.labels], axis=0)
            is_repeat = changed.to_numpy().any(axis=1) & is_same_item & is_same_scenario
            self.repeats_items |= bool(is_repeat.any())
            counts = changed[is_same_scenario].groupby(list(changed)).size()
            for kind, count in counts.nlargest(_MOST_KINDS).items():
                self.kinds[frozenset(changed.columns[np.atleast_1d(kind)])] += count
            self.kinds = Counter(dict(self.kinds.most_common(_MOST_KINDS)))
        self._last_row = chunk.iloc[-1:]

    def find_swept(self) -> list[str]:
        """Return the inputs that form a grid.

        In a grid, most steps change the fastest axis alone, most of the others add the next axis, and so on.
        """
        axes: set[str] = set()
        while True:
            others: Counter[frozenset[str]] = Counter()
            for kind, count in self.kinds.items():
                others[kind - axes] += count if kind - axes else 0
            found = [kind for kind, count in others.items() if len(kind) == 1 and 2 * count > others.total()]
            if not found:
                return [name for name in self.inputs if name in axes]
            axes |= found[0]


@dataclass
class Trend:
    """Profit against one input: groups of rows in rising order of the input, with their means and extremes."""

    value: np.ndarray = field(default_factory=partial(np.empty, 0))
    count: np.ndarray = field(default_factory=partial(np.empty, 0))
    mean: np.ndarray = field(default_factory=partial(np.empty, 0))
    lowest: np.ndarray = field(default_factory=partial(np.empty, 0))
    highest: np.ndarray = field(default_factory=partial(np.empty, 0))
    #: Whether a group may hold more than one value of the input.
    is_pooled: bool = False

    def add(self, values: np.ndarray, profits: np.ndarray) -> None:
        """Take in further rows. A row that lacks either number is ignored."""
        known = np.isfinite(values) & np.isfinite(profits)
        if not known.any():
            return
        groups, distinct = pd.factorize(values[known])
        profits, count = profits[known], np.bincount(groups)
        lowest, highest = np.full(len(count), np.inf), np.full(len(count), -np.inf)
        np.minimum.at(lowest, groups, profits)
        np.maximum.at(highest, groups, profits)
        new = (distinct, count, np.bincount(groups, profits) / count, lowest, highest)
        old = (self.value, self.count, self.mean, self.lowest, self.highest)
        rows = np.concatenate([old, new], axis=1)
        self.value, self.count, self.mean, self.lowest, self.highest = rows[:, np.argsort(rows[0])]
        self._merge(self.value)
        self.pool(_MOST_VALUES)

    def pool(self, most: int) -> None:
        """Join neighbouring groups into at most `most` groups of about equal size."""
        if len(self.value) > most:
            self._merge((np.cumsum(self.count) - self.count) * most // self.count.sum())
            self.is_pooled = True

    def _merge(self, keys: np.ndarray) -> None:
        """Join each run of groups that have the same key."""
        starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
        count = np.add.reduceat(self.count, starts)
        sizes = np.diff(np.r_[starts, len(keys)])
        weights, first = self.count / np.repeat(count, sizes), self.value[starts]
        # The mean is taken as an offset from the first value, so that equal values keep exactly that value.
        self.value = first + np.add.reduceat(weights * (self.value - np.repeat(first, sizes)), starts)
        self.mean = np.add.reduceat(weights * self.mean, starts)
        self.lowest = np.minimum.reduceat(self.lowest, starts)
        self.highest = np.maximum.reduceat(self.highest, starts)
        self.count = count

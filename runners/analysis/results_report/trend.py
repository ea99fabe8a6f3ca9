"""Profit against one input, for any number of rows in bounded memory."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

#: Up to this many values of an input are kept apart. Beyond it, neighbours are pooled.
_MOST_KEPT = 2000


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass
class Trend:
    """Groups of rows in rising order of the input, each with its mean input and its profits."""

    value: np.ndarray = field(default_factory=_nothing)
    count: np.ndarray = field(default_factory=_nothing)
    mean: np.ndarray = field(default_factory=_nothing)
    lowest: np.ndarray = field(default_factory=_nothing)
    highest: np.ndarray = field(default_factory=_nothing)
    #: Whether a group may hold more than one value of the input.
    is_pooled: bool = False

    def add(self, values: np.ndarray, profits: np.ndarray) -> None:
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
        self.pool(_MOST_KEPT)

    def pool(self, most: int) -> None:
        """Join neighbours into at most this many groups, of about equal size."""
        if len(self.value) > most:
            self._merge((np.cumsum(self.count) - self.count) * most // self.count.sum())
            self.is_pooled = True

    def _merge(self, keys: np.ndarray) -> None:
        starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
        count = np.add.reduceat(self.count, starts)
        sizes = np.diff(np.r_[starts, len(keys)])
        weights, first = self.count / np.repeat(count, sizes), self.value[starts]
        # As an offset from the first, so that a group of equal values keeps exactly that value.
        self.value = first + np.add.reduceat(weights * (self.value - np.repeat(first, sizes)), starts)
        self.mean = np.add.reduceat(weights * self.mean, starts)
        self.lowest = np.minimum.reduceat(self.lowest, starts)
        self.highest = np.maximum.reduceat(self.highest, starts)
        self.count = count

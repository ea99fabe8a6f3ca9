"""Which inputs a table of results sweeps: changes from row to row, with all else held."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

#: A grid has one kind of step for each axis, and the commonest by far, so rare kinds need not be kept.
_MOST_KINDS = 1000


@dataclass
class RowChanges:
    """What changes from one row to the next."""

    inputs: list[str]
    labels: tuple[str, ...]
    #: By the set of inputs that change: the number of such steps.
    kinds: Counter[frozenset[str]] = field(default_factory=Counter)
    #: Whether some step changes an input and stays with the same item.
    repeats_items: bool = False
    varying: set[str] = field(default_factory=set)
    _last: pd.DataFrame | None = None

    def add(self, chunk: pd.DataFrame) -> None:
        def changes(name: str) -> np.ndarray:
            cells = chunk[name].to_numpy()
            before = np.concatenate([cells[:1] if self._last is None else self._last[name], cells[:-1]])
            return (cells != before) & ((cells == cells) | (before == before))

        changed = pd.DataFrame({name: column for name in self.inputs if (column := changes(name)).any()})
        if not changed.empty:
            self.varying |= set(changed)
            is_new_item = np.any([changes(name) for name in self.labels], axis=0)
            self.repeats_items |= bool((changed.to_numpy().any(axis=1) & ~is_new_item).any())
            for kind, count in changed.groupby(list(changed)).size().nlargest(_MOST_KINDS).items():
                self.kinds[frozenset(changed.columns[np.atleast_1d(kind)])] += count
            self.kinds = Counter(dict(self.kinds.most_common(_MOST_KINDS)))
        self._last = chunk.iloc[-1:]

    def swept(self) -> list[str]:
        """In a grid, most steps change the fastest axis alone; most of the others add the next axis; and so on."""
        axes: set[str] = set()
        while True:
            others: Counter[frozenset[str]] = Counter()
            for kind, count in self.kinds.items():
                others[kind - axes] += count if kind - axes else 0
            found = [kind for kind, count in others.items() if len(kind) == 1 and 2 * count > others.total()]
            if not found:
                return [name for name in self.inputs if name in axes]
            axes |= found[0]

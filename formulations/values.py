"""The inputs of many rows, as variations see them."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from formulations.inputs import Input


class Values(dict[str, np.ndarray]):
    """The inputs of many rows, as an array by name.

    An empty number is NaN and an empty word is "". A column that is absent reads as empty.
    """

    def __init__(self, columns: Mapping[str, np.ndarray], inputs: Mapping[str, Input]) -> None:
        super().__init__(columns)
        self.inputs = inputs
        self._typed = columns
        self.size = len(next(iter(columns.values()))) if columns else 0

    def __missing__(self, name: str) -> np.ndarray:
        is_word = name in self.inputs and self.inputs[name].choices
        return np.full(self.size, "", dtype=object) if is_word else np.full(self.size, np.nan)

    @property
    def typed(self) -> "Values":
        """The columns as the user gave them, before anything was filled in."""
        return Values(self._typed, self.inputs)

    def beside(self, columns: Mapping[str, np.ndarray]) -> "Values":
        """Return a copy that has these columns too."""
        both = Values(self._typed, self.inputs)
        both.update({**self, **columns})
        return both

    def without(self, names: Collection[str], inputs: Mapping[str, Input]) -> "Values":
        """Return a copy in which these columns are empty, and which `inputs` describe."""
        rest = Values({name: column for name, column in self._typed.items() if name not in names}, inputs)
        rest.update({name: column for name, column in self.items() if name not in names})
        rest.size = self.size
        return rest

    @property
    def everywhere(self) -> np.ndarray:
        """The mask of all rows."""
        return np.ones(self.size, dtype=bool)

    def given(self, *names: str) -> np.ndarray:
        """Return the mask of the rows that have any of these inputs."""
        found = np.zeros(self.size, dtype=bool)
        for name in self.keys() & names:
            found |= self[name] != "" if self[name].dtype == object else ~np.isnan(self[name])
        return found

    def otherwise(self, name: str, default: Any) -> np.ndarray:
        """Return a column with `default` where it is empty."""
        return np.where(self.given(name), self[name], default)

    def put(self, rows: np.ndarray, columns: Mapping[str, Any]) -> None:
        """Replace these columns on the masked rows, leaving the caller's arrays as they were."""
        if rows.any():
            self.update({name: np.where(rows, column, self[name]) for name, column in columns.items()})

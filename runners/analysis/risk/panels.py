"""Running integrals of any function, to rounding error, by a polynomial on each of a few panels."""

from collections.abc import Callable
from typing import Any

import numpy as np

_DEGREE = 9
_NODES = (1 - np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))) / 2
_TEST_POINTS = np.array([0, 0.31, 0.5, 1])
_AT_NODES, _AT_TEST_POINTS = (
    np.vander(points, _DEGREE + 1, increasing=True) for points in (_NODES, _TEST_POINTS)
)
_MOST_PANELS = 5000


class Panels:
    """From `edges`, halved until each of the `shapes` changes by at most 1/2 on a panel and is a polynomial there."""

    def __init__(self, edges: list[float], shapes: Callable[[np.ndarray], list[np.ndarray]]) -> None:
        self.edges = np.unique(edges)
        for _ in range(60):
            self.widths = np.diff(self.edges)
            #: [node, panel]
            self.times = self.edges[:-1] + _NODES[:, None] * self.widths
            test_times = self.edges[:-1] + _TEST_POINTS[:, None] * self.widths
            error = np.zeros(len(self.widths))
            for values, exact in zip(shapes(self.times), shapes(test_times), strict=True):
                residual = np.abs(_AT_TEST_POINTS @ np.linalg.solve(_AT_NODES, values) - exact).max(axis=0)
                error = np.fmax(error, np.where(np.ptp(exact, axis=0) > 0.5, 1, residual))
            is_rough = error * self.widths > 1e-14 * self.edges[-1]
            if not is_rough.any() or len(self.widths) > _MOST_PANELS:
                break
            self.edges = np.unique([*self.edges, *(self.edges[:-1] + self.widths / 2)[is_rough]])

    def slope(self, values: np.ndarray) -> np.ndarray:
        """At `times`, of the function that has these values there."""
        terms = np.linalg.solve(_AT_NODES, values - values[0])[1:] * np.arange(1, _DEGREE + 1)[:, None]
        return _AT_NODES[:, :-1] @ terms / self.widths


class Integral:
    """From the first edge, of the function that has these `values` at the panels' `times`."""

    def __init__(self, panels: Panels, values: np.ndarray) -> None:
        self._edges, self._widths = panels.edges, panels.widths
        self._slopes = np.linalg.solve(_AT_NODES, values) * panels.widths
        self._terms = self._slopes / np.arange(1, _DEGREE + 2)[:, None]
        self._totals = np.concatenate([[0], np.cumsum(self._terms.sum(axis=0))])

    def __call__(self, time: Any) -> np.ndarray:
        panel = self._panel(self._edges, time)
        part = (time - self._edges[panel]) / self._widths[panel]
        return self._totals[panel] + part * _horner(self._terms, panel, part)

    def reaches(self, total: np.ndarray) -> np.ndarray:
        """When it does, for a function that is not negative; the last edge if never."""
        panel = self._panel(self._totals, total)
        rest = total - self._totals[panel]
        part = np.clip(np.nan_to_num(rest / np.diff(self._totals)[panel]), 0, 1)
        for _ in range(20):
            step = (rest - part * _horner(self._terms, panel, part)) / _horner(self._slopes, panel, part)
            part, before = np.clip(part + np.nan_to_num(step), 0, 1), part
            if np.abs(part - before).max() < 1e-9:
                break
        return np.where(
            total >= self._totals[-1], self._edges[-1], self._edges[panel] + part * self._widths[panel]
        )

    def _panel(self, starts: np.ndarray, value: Any) -> np.ndarray:
        return np.clip(np.searchsorted(starts, value, side="right") - 1, 0, len(self._widths) - 1)


def _horner(terms: np.ndarray, panel: np.ndarray, part: np.ndarray) -> np.ndarray:
    total = np.zeros(np.shape(part))
    for term in terms[::-1]:
        total = total * part + term[panel]
    return total

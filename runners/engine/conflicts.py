"""Which limits are to blame where no policy meets them all."""

from collections.abc import Callable

import numpy as np

from formulations.columns import Items
from runners.engine.grids import GRID_STEPS
from runners.engine.messages import TOO_RIGID
from runners.engine.shapes import statements


def name_conflicts(items: Items, feasible: Callable[[Items], np.ndarray], is_proven: bool) -> list[str]:
    """Drop each limit in turn, for good if the rest still conflict. Those that remain are all to blame."""
    names = [name for name in (*items.limits, *GRID_STEPS) if name in items.values]
    limits = np.array([items.values[name] for name in names]).reshape(-1, len(items))
    given = ~np.isnan([items.given(name) for name in names]).reshape(limits.shape)
    # Every row's first limit is tried at once, then every row's second, whatever their names.
    turns = np.where(given, np.cumsum(given, axis=0), 0)
    for turn in range(1, turns.max(initial=0) + 1):
        rows = np.flatnonzero((turns == turn).any(axis=0))
        without = np.where(turns == turn, np.nan, limits)[:, rows]
        still = ~feasible(items[rows].replace(**dict(zip(names, without, strict=True))))
        limits[:, rows[still]] = without[:, still]
    own, limits = constraint_names(items), np.where(given, limits, np.nan)
    return [
        _message(own, {n: x for n, x in zip(names, row, strict=True) if x == x}, is_proven)
        for row in limits.T.tolist()
    ]


def constraint_names(items: Items) -> list[str]:
    """Those of the user's own constraints."""
    return list(dict.fromkeys(each.name for one in statements(items) for each in one.conditions if each.name))


def _message(constraints: list[str], limits: dict[str, float], is_proven: bool) -> str:
    named = ", ".join([*constraints, *(f"{name} = {level:.10g}" for name, level in limits.items())])
    advice = "; relax one of them" + (TOO_RIGID if {"case_size", "fixed_cycle"} <= limits.keys() else "")
    if is_proven and limits:
        return f"these limits conflict: {named}{advice}"
    return f"no policy was found that meets {named or 'the bounds on its decisions'}{advice}"

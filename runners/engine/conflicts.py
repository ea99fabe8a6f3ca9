"""Which limits are to blame where no policy meets them all."""

from collections.abc import Callable

import numpy as np

from formulations.columns import Items
from runners.engine.shapes import statements

_STEPS = ("price_step", "cycle_step")
_TOO_RIGID = (
    ". With a steady demand, a fixed price and cycle decide the order, which need not fill whole cases; "
    "give demand_sd to plan a shop that carries stock over"
)


def name_conflicts(items: Items, feasible: Callable[[Items], np.ndarray]) -> list[str]:
    """Drop each limit in turn, for good if the rest still conflict. Those that remain are all to blame."""
    names = [name for name in (*items.limits, *_STEPS) if name in items.values]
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
        _message(own, {n: x for n, x in zip(names, row, strict=True) if x == x}) for row in limits.T.tolist()
    ]


def constraint_names(items: Items) -> list[str]:
    """Those of the user's own constraints."""
    return list(dict.fromkeys(each.name for one in statements(items) for each in one.conditions if each.name))


def _message(constraints: list[str], limits: dict[str, float]) -> str:
    named = ", ".join([*constraints, *(f"{name} = {level:.10g}" for name, level in limits.items())])
    if constraints or not limits:
        return f"no policy was found that meets {named or 'the bounds on its decisions'}; relax one of them"
    rigid = "case_size" in limits and "fixed_cycle" in limits
    return f"these limits conflict: {named}; relax one of them" + (_TOO_RIGID if rigid else "")

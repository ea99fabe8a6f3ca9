"""Define what a hand-written model brings to the benchmark, and the paper's cycle in NumPy to build it on."""

from types import SimpleNamespace
from typing import Any

import numpy as np


class Kind:
    """State one kind of model twice: for perishopt, and as a NumPy formula for the judge.

    `i` holds a row's inputs, and `v` a policy, which has `p`, `t1`, `T` and the model's own variables.
    """

    #: Further inputs, as the range from which each is drawn; and those of the paper that are held.
    draws: dict[str, tuple[float, float]] = {}
    held: dict[str, float] = {}
    #: The model's own variables.
    variables: tuple[str, ...] = ()
    variations: tuple[Any, ...] = ()

    def customize(self, m: Any, i: Any) -> None:
        """Edit the Pyomo model."""

    def own(self, i: Any, v: Any, shares: np.ndarray) -> list[Any]:
        """Return the model's own variables, from one share of 0 to 1 for each."""
        return []

    def profit(self, i: Any, v: Any) -> Any:
        """Return the profit of a policy, or -inf where a constraint is broken."""
        raise NotImplementedError


def paper(i: Any, v: Any, **changes: Any) -> Any:
    """Return the paper's flows and profit, with some inputs or the demand rate `d` changed."""
    i = SimpleNamespace(**{"d": i.a + i.mu - i.b * v.p} | vars(i) | changes)
    fresh, wait = np.minimum(v.t1, i.t_d), v.T - v.t1
    grown = np.expm1(i.theta * (v.t1 - fresh)) / i.theta
    spoiled, served = i.d * (grown - v.t1 + fresh), np.log1p(i.delta * wait) / i.delta
    stock, lost = i.d * (fresh + grown), i.d * (wait - served)
    stock_time, order = i.d * (fresh**2 / 2 + fresh * grown) + spoiled / i.theta, stock + i.d * served
    costs = i.k + i.c * order + i.h * stock_time + (i.s / i.delta + i.o) * lost + i.m * spoiled
    profit = within((v.p * (order - spoiled) - costs) / v.T, i.d)
    return SimpleNamespace(
        profit=profit, d=i.d, stock=stock, order=order, spoiled=spoiled, lost=lost, stock_time=stock_time,
        backlog=i.d * served,
    )  # fmt: skip


def within(profit: Any, *slacks: Any) -> Any:
    return np.where(
        np.all([slack >= -1e-6 for slack in np.broadcast_arrays(*slacks)], axis=0), profit, -np.inf
    )

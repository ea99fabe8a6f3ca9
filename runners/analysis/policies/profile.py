"""The stock and the price over one cycle, by the model's own formulas."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations import InputError, Item
from formulations.columns import Items
from formulations.integrals.symbols import symbol
from formulations.model import assemble
from formulations.tape import ON_ARRAYS, record
from runners.analysis.policies.policy import Policy
from runners.analysis.policies.unknowns import as_answers
from runners.analysis.policies.valuation import value_for_item
from runners.analysis.policies.variants import Customize, model_of
from runners.analysis.risk.assumptions import Assumptions
from runners.engine.exactness import NODE_FACTORS
from runners.engine.shapes import statements
from runners.nlp.compile.symbolic_problem import read_symbolic_problem
from runners.nlp.functions import COMPILING

_POINTS = 120
#: Within this share, a drawn path agrees with the flows of an edited model. No eye could see more.
_AGREES = 2e-3


@dataclass(frozen=True)
class Phase:
    times: np.ndarray
    #: The backlog is below 0.
    stock: np.ndarray
    price: np.ndarray


def over_cycle(items: Items, policy: Policy, times: Any) -> tuple[np.ndarray, np.ndarray]:
    """For one item at these times: the stock, or the backlog below 0; and the price that a customer pays."""
    policy = {name: np.array([value], dtype=float) for name, value in policy.items()}
    formulation = replace(items.formulation, node_factor=NODE_FACTORS[1])
    times = np.asarray(times, dtype=float)
    with np.errstate(all="ignore"):
        answers = as_answers(items, policy)
    if not answers.regime[0]:
        raise InputError("the model has no value for this policy, so its stock cannot be drawn")
    statement = statements(items)[answers.regime[0] - 1]
    with COMPILING, np.errstate(all="ignore"):
        assembled, clock = assemble(formulation, statement.regime), symbol("clock")
        if (stock := assembled.cycle.net_stock(clock)) is None:
            raise InputError(
                f"{formulation.cycle.__name__} has no method net_stock, so its stock cannot be drawn"
            )
        draft = read_symbolic_problem(assembled, formulation)
        unknowns = [*(each.variable for each in draft.unknowns), clock]
        terms = stock, assembled.cycle.price_at(clock)
        recording = record(terms, unknowns, draft.substitutions, integers=True, nonsmooth=True)
        numbers = [items.values[leaf.name] for leaf in recording.parameters]
        found = recording.tape.replay(ON_ARRAYS, [*answers.point.T[: len(statement.axes)], times], numbers)
    return found[0] + 0 * times, found[1] + 0 * times


def phases_of(item: Item, policy: Policy, customize: Customize = None) -> dict[str, Phase]:
    """Those of `fresh`, `decaying` and `shortage` that have a length.

    The path follows an edit of the inputs, or one that scales demand. After any other edit of the flows it would
    not be the model's, and is refused.
    """
    levels = value_for_item(item, policy, customize).levels
    items = Items(Items.from_item(item).formulation, model_of(item, customize).values)
    t1, cycle = levels["stockout_time"], levels["cycle_length"]
    with np.errstate(all="ignore"):
        fresh = min(items.t_d[0], t1)
        decays_early, decays = (
            Assumptions(items, levels).at("decay", np.array([fresh, t1]), sold_at=t1) > 1e-50
        )
        fresh = 0 if decays_early else fresh if decays else t1
        spans = {"fresh": (0, fresh), "decaying": (fresh, t1), "shortage": (t1, cycle)}
        # The path has its corners, and the price its steps, at the times that the model names, from 0 or t1.
        named = (
            each
            for name, each in levels.items()
            if name in policy or name.startswith("time_") or name.endswith("_time")
        )
        corners = np.array([*named, items.t_d[0]])
        corners = np.concatenate([corners, t1 + corners, corners + 1e-9 * cycle])
        times = {
            name: np.union1d(np.linspace(start, end, _POINTS), corners[(start < corners) & (corners < end)])
            for name, (start, end) in spans.items()
            if end > start
        }
        ends = np.cumsum([len(each) for each in times.values()])[:-1]
        stock, price = over_cycle(items, policy, np.concatenate(list(times.values())))
    found = dict(
        zip(times, map(Phase, times.values(), np.split(stock, ends), np.split(price, ends)), strict=True)
    )
    return _scaled_to(found, levels) if customize else found


def _scaled_to(phases: dict[str, Phase], levels: dict[str, float]) -> dict[str, Phase]:
    """The path times the one factor that gives an edited model's peak, backlog and stock held, if any does."""
    times, stock = (
        np.concatenate([getattr(each, part) for each in phases.values()]) for part in ("times", "stock")
    )
    held, owed = np.maximum(stock, 0), np.maximum(-stock, 0)
    stated = np.array([levels[name] for name in ("peak_stock", "max_backlog", "stock_time")])
    drawn = np.array([held.max(), owed.max(), np.trapezoid(held, times)])
    factor = stated[:2].sum() / drawn[:2].sum()
    sizes = stated[:2].sum() * np.array([1, 1, levels["cycle_length"]])
    if not (np.abs(factor * drawn - stated) <= _AGREES * sizes).all():
        raise InputError("customize changes how the stock moves, so its path through the cycle is not drawn")
    return {name: replace(each, stock=factor * each.stock) for name, each in phases.items()}

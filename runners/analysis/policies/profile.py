"""Follow the stock and the price through one cycle by the model's own formulas, and find when to reorder."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations import InputError, Item
from formulations.columns import Items
from formulations.integrals.symbols import symbol
from formulations.model import assemble
from formulations.tape import ON_ARRAYS, record
from runners.analysis.policies.valuation import locate_policy, value_for_item
from runners.analysis.policies.variants import build_model_of
from runners.analysis.risk.assumptions import Assumptions
from runners.analysis.roles import Customize, Policy
from runners.engine.problem import GroupProblem
from runners.nlp.compile.symbolic_problem import read_symbolic_problem
from runners.nlp.functions import COMPILING

_POINTS_PER_PHASE = 120
#: The path is not checked by integration as a profit is, so it always gets twice the usual nodes.
_NODE_FACTOR = 2
#: Within this share, a drawn path agrees with the flows of an edited model. No eye could see more.
_AGREES = 2e-3
#: This share of a cycle is a moment: it separates the two sides of a step in the price, or two events that coincide.
_MOMENT = 1e-9
#: A decay exponent below this is only the term that keeps a derivative finite.
_NO_DECAY = 1e-50


@dataclass(frozen=True)
class Phase:
    """The stock and the price at some times of one part of the cycle. A backlog is stock below 0."""

    times: np.ndarray
    stock: np.ndarray
    price: np.ndarray


@np.errstate(all="ignore")
def over_cycle(items: Items, policy: Policy, times: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return one item's stock, and the price that a customer pays, at these times. A backlog is stock below 0."""
    formulation = replace(items.formulation, node_factor=_NODE_FACTOR)
    times, group = np.asarray(times, dtype=float), GroupProblem(items)
    answers = locate_policy(group, policy).answers
    if not answers.regime[0]:
        raise InputError("the model has no value for this policy, so its stock cannot be drawn")
    compiled = group.regimes[answers.regime[0] - 1]
    with COMPILING:
        assembled, clock = assemble(formulation, compiled.regime), symbol("clock")
        if (stock := assembled.cycle.net_stock(clock)) is None:
            raise InputError(
                f"{formulation.cycle.__name__} has no method net_stock, so its stock cannot be drawn"
            )
        problem = read_symbolic_problem(assembled, formulation)
        unknowns = [*(each.variable for each in problem.unknowns), clock]
        terms = stock, assembled.cycle.price_at(clock)
        recording = record(terms, unknowns, problem.substitutions, integers=True, nonsmooth=True)
    numbers = [items.values[leaf.name] for leaf in recording.parameters]
    stocks, prices = recording.tape.replay(
        ON_ARRAYS, [*answers.point.T[: len(compiled.axes)], times], numbers
    )
    return stocks + 0 * times, prices + 0 * times


@np.errstate(all="ignore")
def trace_phases(item: Item, policy: Policy, customize: Customize = None) -> dict[str, Phase]:
    """Return the path through each of the phases `fresh`, `decaying` and `shortage` that has a length.

    The path follows an edit of the inputs, or one that scales demand. After any other edit of the flows it would
    not be the model's, and is refused.
    """
    levels = value_for_item(item, policy, customize).levels
    items = Items(Items.from_item(item).formulation, build_model_of(item, customize).items.values)
    t1, cycle = levels["stockout_time"], levels["cycle_length"]
    fresh = min(items.t_d[0], t1)
    decays_early, decays = (
        Assumptions(items, levels).at("decay", np.array([fresh, t1]), sold_at=t1) > _NO_DECAY
    )
    fresh = 0 if decays_early else fresh if decays else t1
    spans = {"fresh": (0, fresh), "decaying": (fresh, t1), "shortage": (t1, cycle)}

    # The path has its corners, and the price its steps, at the times that the model names, counted from 0 or t1.
    named = [name for name in levels if name in policy or name.startswith("time_") or name.endswith("_time")]
    corners = np.array([*(levels[name] for name in named), items.t_d[0]])
    corners = np.concatenate([corners, t1 + corners, corners + _MOMENT * cycle])
    times = {
        name: np.union1d(
            np.linspace(start, end, _POINTS_PER_PHASE), corners[(start < corners) & (corners < end)]
        )
        for name, (start, end) in spans.items()
        if end > start
    }
    ends = np.cumsum([len(each) for each in times.values()])[:-1]
    stock, price = over_cycle(items, policy, np.concatenate(list(times.values())))
    phases = dict(
        zip(times, map(Phase, times.values(), np.split(stock, ends), np.split(price, ends)), strict=True)
    )
    return _scale_to_edits(phases, levels) if customize else phases


def _scale_to_edits(phases: dict[str, Phase], levels: dict[str, float]) -> dict[str, Phase]:
    """Scale the path by the one factor that gives an edited model's peak, backlog and stock held, if any does."""
    times = np.concatenate([each.times for each in phases.values()])
    stock = np.concatenate([each.stock for each in phases.values()])
    held, owed = np.maximum(stock, 0), np.maximum(-stock, 0)
    stated = np.array([levels[name] for name in ("peak_stock", "max_backlog", "stock_time")])
    drawn = np.array([held.max(), owed.max(), np.trapezoid(held, times)])
    factor = stated[:2].sum() / drawn[:2].sum()
    sizes = stated[:2].sum() * np.array([1, 1, levels["cycle_length"]])
    if not (np.abs(factor * drawn - stated) <= _AGREES * sizes).all():
        raise InputError("customize changes how the stock moves, so its path through the cycle is not drawn")
    return {name: replace(each, stock=factor * each.stock) for name, each in phases.items()}


@dataclass(frozen=True)
class ReorderPoint:
    """The moment at which to place an order that takes time to arrive."""

    #: The time since the latest delivery.
    time: float
    #: The stock at that moment. A backlog is below 0.
    net_stock: float
    #: How many earlier orders are still on their way.
    on_order: int
    #: That stock, those orders and the new one together, which is the level to order up to.
    level: float


def find_reorder_point(item: Item, policy: Policy) -> ReorderPoint:
    """Find when to order, where demand is steady."""
    order_quantity = value_for_item(item, policy).levels["order_quantity"]
    cycle, lead = policy["cycle_length"], item.lead_time or 0.0
    # An order that is placed just as a delivery arrives follows that delivery.
    on_order = max(math.ceil(lead / cycle - _MOMENT) - 1, 0)
    time = min(max((on_order + 1) * cycle - lead, 0), cycle)
    net_stock = over_cycle(Items.from_item(item), policy, time)[0].item()
    return ReorderPoint(time, net_stock, on_order, net_stock + (on_order + 1) * order_quantity)

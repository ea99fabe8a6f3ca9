"""Lay out when things happen in the simulated shop: in a cycle of any length, or in a week of days."""

import math
from functools import cache

import numpy as np

from formulations import InputError
from formulations.integrals.quadrature import gauss
from runners.shop.simulation.shelf import POSITION, PROJECTED, Timetable
from runners.shop.simulation.shop import Shop

#: A shop with more orders than this on their way at once is not simulated: its warm-up would take too long.
MOST_ON_ORDER = 500
#: A shelf life of more periods than this counts as none.
_MOST_AGES = 1000
#: Without a shelf life, stock older than this many periods decays as at that age.
_DECAYING_AGES = 32
#: Moments closer than this share of a period are the same moment.
_TIE = 1e-9
#: The steps of a cycle with decay, waiting or holding. Without them, it is cut only at an order and an expiry.
_STEPS = 6
#: Holding needs no steps if a whole cycle of it costs less than this share of the unit cost.
_SLIGHT_HOLDING = 0.03


def cycle_timetable(shop: Shop, demand_rate: float, cycle: float, steps: int | None = None) -> Timetable:
    """Cut a cycle into so many `steps`, and also at the moments of its order and of an expiry."""
    is_slight = shop.inputs["holding_cost"] * cycle <= _SLIGHT_HOLDING * shop.inputs["unit_cost"]
    is_plain = is_slight and not (shop.decays or shop.waits or shop.formulation.must_trade)
    steps = steps or (1 if is_plain else _STEPS)
    lead = _lead(shop, cycle)
    order_time = max(lead - shop.lead_time / cycle, 0)
    expiry_time = shop.shelf_life / cycle % 1 if shop.shelf_life < _MOST_AGES * cycle else 0
    # Steps shorten towards the delivery, where shelves run empty and patience changes fastest.
    moments = sorted([order_time, expiry_time, *(1 - (n / steps) ** 1.4 for n in range(steps + 1))])
    shares = [0.0, *(end for start, end in zip(moments, moments[1:], strict=False) if end > start + _TIE)]
    edges = cycle * np.array(shares)
    lengths = edges[1:] - edges[:-1]
    return Timetable(
        lengths=lengths,
        mean_demand=demand_rate * lengths,
        kept=_kept(shop, edges),
        staying=_staying(shop, cycle - edges[1:], lengths),
        covers=np.ones(1, np.int64),
        order_step=min(sum(share < order_time - _TIE for share in shares), len(lengths) - 1),
        lead=lead,
        counting=POSITION,
        case_size=shop.case_size,
        lifo_share=shop.lifo_share,
        holds_by_ends=False,
    )


def week_timetable(shop: Shop, demand_rate: float, days: tuple[int, ...]) -> Timetable:
    """Lay out a week with deliveries on these days, in which each day is one step."""
    until_next, covers = _days_until_next(days)
    return Timetable(
        lengths=np.ones(1),
        mean_demand=demand_rate * shop.weekdays,
        kept=_kept(shop, np.array([0.0, 1.0])),
        staying=_staying(shop, until_next - 1.0, np.ones(7)),
        covers=covers,
        order_step=0,
        lead=_lead(shop, 1.0),
        counting=PROJECTED,
        case_size=shop.case_size,
        lifo_share=shop.lifo_share,
        holds_by_ends=True,
    )


@cache
def _days_until_next(days: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the days from each weekday to the next delivery, and the same with 0 on the days without a delivery."""
    until_next = np.array([min((later - day - 1) % 7 + 1 for later in days) for day in range(7)], np.int64)
    return until_next, until_next * [day in days for day in range(7)]


def _lead(shop: Shop, period: float) -> int:
    """Return the lead time in whole periods, rounded up."""
    if shop.lead_time > MOST_ON_ORDER * period:
        raise InputError(f"more than {MOST_ON_ORDER} orders would be on their way at once")
    return math.ceil(shop.lead_time / period - _TIE)


def _kept(shop: Shop, edges: np.ndarray) -> np.ndarray:
    """Return `Timetable.kept` for the steps between these `edges`.

    A delivery expires at the end of the step in which it reaches its shelf life.
    """
    period = edges[-1]
    expires = shop.shelf_life < _MOST_AGES * period
    count = _DECAYING_AGES if shop.decays else 1
    if expires:
        count = max(math.ceil(shop.shelf_life / period - _TIE), 1)
    ages = edges[:, None] + period * np.arange(count)
    kept = np.ones((2, len(edges) - 1, count))
    if shop.decays:
        start, middle, end = shop.survival(np.array([ages[:-1], (ages[:-1] + ages[1:]) / 2, ages[1:]]))
        kept[0], kept[1] = middle / np.maximum(start, 1e-300), end / np.maximum(middle, 1e-300)
    if expires:
        is_fit = ages < shop.shelf_life - _TIE * period
        kept[0] *= is_fit[:-1]
        kept[1] *= is_fit[1:]
    return kept


def _staying(shop: Shop, waits: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return `Timetable.staying`, from the waits until the next delivery at the ends of the steps."""
    if not shop.waits:
        return np.zeros((len(waits), 2))
    rule = gauss(4, 2)
    shares = shop.patience(waits + lengths * np.array([0.0, *rule.nodes])[:, None])
    return np.column_stack([shares[0], (np.array(rule.weights)[:, None] * shares[1:]).sum(axis=0)])

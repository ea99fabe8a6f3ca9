"""The range of prices that is open to an item."""

from dataclasses import dataclass

import numpy as np

from formulations.columns import Items, Rows

#: Where a curve has no end, prices are searched until demand has changed by this factor.
_DEMAND_SPAN = 1e60


@dataclass
class PriceRange(Rows):
    floor: np.ndarray
    ceiling: np.ndarray
    #: Some allowed price has customers.
    sells: np.ndarray
    #: The ceiling is the user's own limit, and there is demand at it.
    capped: np.ndarray
    #: There is no cap, and revenue never dies away: the ceiling merely stands for infinity.
    open_above: np.ndarray
    #: Demand grows without bound as the price falls to 0: the floor merely stands for 0.
    open_below: np.ndarray


def price_range(items: Items) -> PriceRange:
    """From the unit cost, or a lower fixed price, to where demand ends, within the price limits."""
    lowest, highest = items.bounds("price")
    floor = np.where(np.isnan(items.limit("fixed_price")), np.maximum(items.c, lowest), lowest)
    open_below = (floor == 0) & ~np.isfinite(items.demand_rate(floor))
    if open_below.any():
        floor = np.where(open_below, np.fmax(items.price_for(_DEMAND_SPAN + items.mu), 1e-100), floor)
    most = items.demand_rate(floor)
    flat = ((items.a == 0) | (items.b == 0)) & items.curve.provable
    end = np.where(flat, np.inf, items.price_for(0.0))
    persists = np.isinf(end) & ((items.mu > 0) | items.curve.revenue_persists(items.a, items.b))
    fades = (np.isinf(end) | ((items.mu == 0) & (not items.curve.provable))) & ~persists
    reference = np.where(open_below | (floor == 0), 1.0, floor)
    if fades.any():
        negligible = items.price_for(np.minimum(most, 1) / _DEMAND_SPAN)
        end = np.where(fades, np.fmin(negligible, 1e100 * reference), end)
    open_above = persists & np.isinf(highest)
    capped = highest < end
    ceiling = np.where(open_above, 1e30 * reference, np.minimum(highest, end))
    sells = (most > 1e-200) & (floor <= highest)
    return PriceRange(floor, np.fmax(ceiling, floor), sells, capped, open_above, open_below)

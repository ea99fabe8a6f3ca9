"""The most that an item can earn at each price."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations import Item
from formulations.closed_forms.prices import price_range
from formulations.columns import Items
from formulations.item import as_columns
from formulations.limits import LIMITS, PRICE_LIMITS
from runners.analysis.policies.policy import is_price_held
from runners.analysis.policies.variants import ERRORS_WITHOUT_LIMIT, Customize, solve_variants
from runners.results import CHOSEN_DAYS, Result
from runners.solving import solve

_POINTS = 80
#: The curve runs to this many times the best margin, or to where demand ends.
_MARGINS = 2.5


@dataclass(frozen=True)
class PriceCurve:
    """Profits are NaN where no cycle is allowed, or none is best."""

    prices: np.ndarray
    #: With the best cycle that the limits allow. The limits on price itself are set aside.
    profits: np.ndarray
    #: With no limits at all; None if the item has none on its cycle.
    unlimited: np.ndarray | None


def price_curve(result: Result, customize: Customize = None) -> PriceCurve | None:
    """None for an item that does not say what another price would sell, or that has several prices."""
    item = result.item
    if is_price_held(item) or len(Items.from_item(item).formulation.prices) > 1:
        return None
    if result.added.get(CHOSEN_DAYS):
        # Choosing the days anew at each price would take half a minute.
        item = item.replace(delivery_days=result.chosen_days)
    own = Items.from_item(item).formulation.cycle.own_limits
    on_price: dict[str, Any] = dict.fromkeys([*PRICE_LIMITS, "price_step", "price_ending"])
    on_cycle: dict[str, Any] = dict.fromkeys(name for name in (*LIMITS, "cycle_step") if name not in own)
    any_price, free = item.replace(**on_price), item.replace(**on_price | on_cycle)
    try:
        free_price = solve(free, cross_check=False, customize=customize).price if item != free else None
    except ERRORS_WITHOUT_LIMIT:
        any_price, free, free_price = item, item, None
    prices = _prices(result, free, free_price)

    def profits(item: Item) -> np.ndarray:
        columns = as_columns(item.to_dict(), len(prices)) | {"fixed_price": prices}
        return solve_variants(item, columns, customize)["profit"]

    return PriceCurve(prices, profits(any_price), None if any_price == free else profits(free))


def _prices(result: Result, free: Item, free_price: float | None) -> np.ndarray:
    """From the unit cost to well past the best price, whatever the units."""
    items, cost = Items.from_item(free), free.c
    with np.errstate(all="ignore"):
        end = float(price_range(items).ceiling[0])
        markup = float(items.curve.markup_price(items.c, items.a, items.b, items.mu)[0])
    best_prices = [price for price in (result.price, free_price) if price is not None and price > cost]
    peak = max(best_prices, default=markup if cost < markup < end else 2 * cost or 1.0)
    high = min(cost + _MARGINS * (peak - cost), end if end > cost else np.inf)
    low = cost if result.price is None else min(cost, 0.9 * result.price)
    prices = np.linspace(low, high, _POINTS + 1)[:-1]
    return np.unique([price for price in (*prices, result.price) if price])

"""Derive a demand curve from today's price and sales, and supply defaults for what a shop leaves out."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from formulations.curves import CURVES
from formulations.inputs import CURVE_INPUT, DEFAULT_CURVE, STEPS, Input
from formulations.limits import LIMITS
from formulations.units import GOODS, PRICE, TIME
from formulations.variation import Finding, Variation

#: These inputs are 0 where a shop's row leaves them out.
ASSUMED_ZERO = (
    "order_cost", "holding_cost", "backlog_cost", "lost_sale_cost", "spoilage_cost", "decay_rate",
    "impatience", "fresh_time",
)  # fmt: skip
AT_CURRENT_PRICE = "profit_at_current_price"
_NO_DEMAND: dict[str, Any] = {
    CURVE_INPUT: DEFAULT_CURVE, "demand_scale": 0.0, "price_sensitivity": 0.0, "noise_mean": 0.0, "demand_sd": 0.0,
}  # fmt: skip


def is_shop_row(values: Any) -> Any:
    """Return the rows that give today's demand in place of a curve. Their demand may still be steady."""
    return values.typed.given("current_demand") & ~values.typed.given("demand_scale")


def keeps_price(values: Any) -> Any:
    """Return the rows whose price stays as it is, because they do not say what another price would sell."""
    lacks_slope = is_shop_row(values) & ~values.typed.given("elasticity", "price_sensitivity")
    return lacks_slope | sells_nothing(values)


def sells_nothing(values: Any) -> Any:
    """Return the rows with no demand today, such as an item out of season. They need no other input."""
    return is_shop_row(values) & (values.typed["current_demand"] == 0)


class ShopRow(Variation):
    """The row's curve passes through `current_demand` at `current_price`, with this `elasticity` there.

    Without an elasticity the price stays. A row without `a` may leave out other costs and rates too. They are
    then 0, nobody waits, and demand comes in whole units and varies as a count does.

    >>> from formulations import Item
    >>> from runners import solve
    >>> milk = Item(current_price=1.3, current_demand=170, c=0.8, k=12, h=0.01, demand_sd=0)
    >>> solve(milk).price, round(solve(milk, elasticity=2).price, 2)
    (1.3, 1.39)
    """

    inputs = [
        Input("current_price", meaning="today's price", unit=PRICE, above=0, optional=True),
        Input("current_demand", meaning="mean demand at today's price", unit=GOODS / TIME, optional=True),
        Input("elasticity", meaning="per cent of demand lost for 1% on today's price", lower=-math.inf, optional=True),
    ]  # fmt: skip

    def applies(self, values: Any) -> Any:
        return values.given("current_demand")

    def columns(self, given: Collection[str]) -> Sequence[str]:
        can_move = "current_price" in given and ("elasticity" in given or "price_sensitivity" in given)
        return [AT_CURRENT_PRICE] if can_move else []

    def fill(self, values: Any) -> Mapping[str, Any]:
        import numpy as np

        shop, kept = is_shop_row(values), keeps_price(values)
        price, demand = values.otherwise("current_price", 1.0), values["current_demand"]
        a, b = _curve_through(values, price, demand)
        zero, waiting = np.where(shop, 0.0, np.nan), np.where(shop & ~values.given("impatience"), "none", "")
        filled = {name: values.otherwise(name, zero) for name in ASSUMED_ZERO} | {
            "demand_scale": a,
            "price_sensitivity": b,
            "waiting_curve": values.otherwise("waiting_curve", waiting),
            "demand_sd": values.otherwise("demand_sd", np.where(shop, np.sqrt(demand), np.nan)),
            "fixed_price": values.otherwise("fixed_price", np.where(kept, price, np.nan)),
            **{name: np.where(kept, np.nan, values[name]) for name in values.keys() & {"price_step", "price_ending"}},
        }  # fmt: skip
        if (idle := sells_nothing(values)).any():
            # With no demand at any price, and no limit to break, the row is unprofitable.
            blank = dict.fromkeys((values.keys() | filled.keys()) & {*LIMITS, *STEPS}, np.nan)
            unsold = blank | _NO_DEMAND | {"unit_cost": values.otherwise("unit_cost", 0.0)}
            for name, cell in unsold.items():
                filled[name] = np.where(idle, cell, filled.get(name, values[name]))
        return filled

    def check(self, values: Any) -> Iterable[Finding]:
        values = values.typed
        priced = (values["cost_only"] != "yes") & ~sells_nothing(values)
        yield (
            priced & is_shop_row(values) & ~values.given("current_price"),
            "current_demand needs current_price",
        )
        yield (
            values.given("elasticity")
            & ~values.given("price_sensitivity")
            & ~sells_nothing(values)
            & ~(values.given("current_price") & (values["current_demand"] > 0)),
            "elasticity needs current_price, and current_demand above 0",
        )
        yield (
            priced & keeps_price(values) & (abs(values["fixed_price"] / values["current_price"] - 1) > 1e-12),
            "fixed_price differs from current_price, so it needs an elasticity to tell what it would sell",
        )
        yield (
            is_shop_row(values) & ~sells_nothing(values) & (values["noise_mean"] >= values["current_demand"]),
            "noise_mean must be below current_demand",
        )

    def report(self, values: Any) -> Mapping[str, Any]:
        import numpy as np

        idle = "current_demand is 0, so there is nothing to order"
        return {"message": np.where(sells_nothing(values), idle, values["message"])}

    def remarks(self, values: Any) -> Iterable[Finding]:
        values = values.typed
        yield (
            values.given("elasticity") & values.given("price_sensitivity"),
            "elasticity is not used, as price_sensitivity is given",
        )
        yield (
            values.given("current_demand") & values.given("demand_scale") & values.given("price_sensitivity"),
            "current_demand is not used, as demand_scale is given",
        )
        yield (
            keeps_price(values) & ~sells_nothing(values) & values.given("price_step"),
            "price_step is not used, as the price stays without an elasticity",
        )


def _curve_through(values: Any, price: Any, demand: Any) -> tuple[Any, Any]:
    """Return each row's `a` and `b`. Those that it leaves out make its curve pass through this point."""
    import numpy as np

    is_flat = keeps_price(values) | (values["cost_only"] == "yes")
    fall = np.where(is_flat, 0.0, abs(values["elasticity"]) * demand / price)
    on_curve, shop = demand - values.otherwise("noise_mean", 0.0), is_shop_row(values)
    a, b = values["demand_scale"], values["price_sensitivity"]
    for name, curve in CURVES.items():
        rows = values.otherwise(CURVE_INPUT, DEFAULT_CURVE) == name
        b = np.where(rows & np.isnan(b), curve.sensitivity_for(price, on_curve, fall), b)
        a = np.where(rows & shop, curve.scale_for(price, on_curve, b), a)
    return a, b

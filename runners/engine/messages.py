"""Why an item has no optimum, and what to change."""

NO_PROFIT = "no allowed price and cycle earn a profit; lower order_cost, unit_cost or the running costs"
NO_PROFIT_WITHIN_LIMITS = (
    "no price and cycle within the limits earn a profit; relax a limit or lower the costs"
)
CAP_BELOW_COST = "max_price is below unit_cost; raise it, or lower the cost"
NO_DEMAND = (
    "there is no demand at any allowed price; check unit_cost, min_price, fixed_price and the demand curve"
)
ENDLESS_PRICE = (
    "revenue does not fall off as the price grows (see demand_curve, price_sensitivity and noise_mean), "
    "so no price is best; set max_price"
)
BOTTOMLESS_PRICE = "with unit_cost 0, profit grows without bound as the price falls; set min_price"
UNVERIFIED = "no solver gave an answer that passes the optimality checks; look for extreme values in this row"
INEXACT = (
    "the profit differs from a step-by-step integration of the stock, also with more nodes; "
    "look for very fast decay or fade, or for a formula that is not smooth"
)
FADED = "a longer cycle is still better when demand has long faded away; set max_cycle"
SHORTER = (
    "a shorter cycle is always better, as when order_cost is 0; "
    "give an order_cost, or set fixed_cycle, cycle_step or min_cycle"
)
_LONGER = {
    "shortage": "a longer shortage is always better; raise lost_sale_cost, or set max_wait or max_cycle",
    None: "more stock and a longer cycle are always better, as when holding_cost is 0 or the display earns more "
    "than its stock costs; give a holding_cost, or set max_cycle or max_stock",
}


def without_end(unknown: str, grows: bool, *, is_decision: bool) -> str:
    if unknown == "price":
        return ENDLESS_PRICE if grows else BOTTOMLESS_PRICE
    if not is_decision:
        return _LONGER.get(unknown, _LONGER[None]) if grows else SHORTER
    return f"profit keeps growing with the size of {unknown}; give it a bound, or a cost"

"""The messages that say why an item has no optimum, and what to change."""

NO_PROFIT = "no allowed price and cycle earn a profit; lower order_cost, unit_cost or the running costs"
NO_PROFIT_FOUND = (
    "no price and cycle were found that earn a profit; lower order_cost, unit_cost or the running costs"
)
NO_PROFIT_WITHIN_LIMITS = (
    "no price and cycle were found within the limits that earn a profit; relax a limit or lower the costs"
)
CAP_BELOW_COST = "max_price is below unit_cost; raise it, or lower the cost"
NO_DEMAND = (
    "there is no demand at any allowed price, or a negative one; "
    "check unit_cost, min_price, fixed_price and the demand curve"
)
PRICE_UNBOUNDED = (
    "revenue does not fall off as the price grows (see demand_curve, price_sensitivity and noise_mean), "
    "so no price is best; set max_price"
)
PRICE_FALLS_TO_ZERO = "with unit_cost 0, profit grows without bound as the price falls; set min_price"
UNVERIFIED = "no solver gave an answer that passes the optimality checks; look for extreme values in this row"
INEXACT = (
    "the profit differs from a step-by-step integration of the stock, also with more nodes; "
    "look for very fast decay or fade, or for a formula that is not smooth"
)
UNRELIABLE = (
    "profit still rises where the model can no longer be evaluated reliably, so no policy is known to be best; "
    "set max_cycle or max_price, or bound the decisions"
)
NEGATIVE_DEMAND = (
    "a variation makes demand negative within the best cycle; keep its course() and demand_at() at 0 or more"
)
MANY_OPTIMA = "the search met many local optima and may have missed the best, so raise starts to widen it"
DISAGREES = "the paper's algorithm finds a different policy (see cross_check_gap); check this row before use"
#: For a user's own objective, of which the search cannot say what makes it improve.
OBJECTIVE_UNBOUNDED = (
    "no best policy was found, as {name} keeps improving towards an extreme, such as a price at which nothing sells "
    "or a very long or very short cycle; add a constraint, such as a least profit, or set max_price and max_cycle"
)
OBJECTIVE_TIES = (
    "other policies reach the same {name} and may earn more; to choose among them, add a constraint on the profit, "
    "or a small multiple of it to the objective"
)
REJECTED = "gave no answer that passes the checks"
ONLY_THE_PAPER = "knows only the paper's model"
TOO_RIGID = (
    ". With a steady demand, a fixed price and cycle decide the order, which need not fill whole cases; "
    "give demand_sd to plan a shop that carries stock over"
)
SHORTER = (
    "a shorter cycle is always better, as when order_cost is 0; "
    "give an order_cost, or set fixed_cycle, cycle_step or min_cycle"
)
_LONGER_SHORTAGE = (
    "a longer shortage is always better, as when lost sales cost little or demand has faded; "
    "raise lost_sale_cost, or set max_wait or max_cycle"
)
_LONGER_CYCLE = (
    "a longer cycle is always better, as when holding_cost is 0 or demand has faded; "
    "give a holding_cost, or set max_cycle or max_stock"
)
_MORE_STOCK = (
    "profit grows without bound with the stock, as when a display earns more than its stock costs; "
    "set max_stock or max_cycle"
)


def unbounded_along(unknown: str, grows: bool, is_decision: bool, diverges: bool) -> str:
    """Say why no policy is best, where profit keeps rising as an unknown grows or shrinks.

    Profit either `diverges` on that way, or approaches a limit that no policy attains.
    """
    if unknown == "price":
        return PRICE_UNBOUNDED if grows else PRICE_FALLS_TO_ZERO
    if is_decision:
        return f"profit keeps growing with the size of {unknown}; give it a bound, or a cost"
    if not grows:
        return SHORTER
    return _LONGER_SHORTAGE if unknown == "shortage" else _MORE_STOCK if diverges else _LONGER_CYCLE

"""Pay the supplier some time after the delivery."""

from collections.abc import Iterable, Mapping
from typing import Any

from formulations.inputs import Input
from formulations.units import TIME
from formulations.variation import Finding, Split, Variation


class Credit(Variation):
    """Takings earn interest until payment falls due at M, and stock that is left then costs interest.

        interest = i_c·c·∫_M^t1 I(t) dt − i_e·p·(backlog·M + ∫_0^t1 sales(t)·max(M − t, 0) dt)

    It follows Ouyang et al. (2006), and the paper names it as future work.

    >>> from formulations import Item
    >>> from runners import solve
    >>> result = solve(Item.example(), credit_period=0.5, interest_earned=0.05, interest_charged=0.12)
    >>> round(result.profit, 2), round(result.money["interest"], 2)
    (660.58, -23.38)
    """

    inputs = [
        Input("credit_period", "M", "time from a delivery until it is paid for", unit=TIME, default=0.0),
        Input("interest_earned", "i_e", "interest on takings until then", unit=1 / TIME, default=0.0),
        Input("interest_charged", "i_c", "interest on the stock held after that", unit=1 / TIME, default=0.0),
    ]
    regimes = [Split("stock_outlasts_credit", "stockout_time", at="credit_period")]

    @property
    def label(self) -> str:
        return "trade credit (interest_earned, interest_charged)"

    def applies(self, values: Any) -> Any:
        return (values["interest_earned"] * values["credit_period"] > 0) | (values["interest_charged"] > 0)

    def remarks(self, values: Any) -> Iterable[Finding]:
        values = values.typed
        yield (
            (values["credit_period"] > 0) & ~values.given("interest_earned", "interest_charged"),
            "credit_period changes nothing without interest_earned or interest_charged",
        )
        yield (
            (values["interest_earned"] > 0) & ~(values["credit_period"] > 0),
            "interest_earned changes nothing without a credit_period",
        )

    def cost(self, m: Any) -> Mapping[str, Any]:
        due, shelf = m.credit_period, m.shelf
        banked, unpaid = due * (m.max_backlog + shelf.sold()) - shelf.sales_time(), 0
        if m.regime["stock_outlasts_credit"]:
            banked += shelf.sales_time(due) - due * shelf.sold(due)
            unpaid = shelf.stock_time(due)
        interest = m.interest_charged * m.unit_cost_paid * unpaid - m.interest_earned * m.price * banked
        return {"interest": interest / m.cycle_length}

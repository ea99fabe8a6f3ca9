"""The range of plans over which the model's error was measured. It loads neither Pyomo nor NumPy."""

from collections.abc import Iterator
from typing import Any

from formulations.variation import Finding

#: The deviation of demand over a cycle and the lead time, as a share of its mean.
MOST_VARIATION = 0.8
MOST_CYCLES_ON_ORDER = 12
LEAST_FILL_RATE = 0.5
MOST_WASTE = 0.2
#: What lost sales and spoilage cost because demand varies, as a share of profit.
MOST_EXPOSURE = 0.5
#: A case, in deviations of one cycle's demand; and as a share of the demand within the shelf life.
MOST_CASE_DEVIATIONS, MOST_CASE_SHARE = 6, 0.3
#: In cycles. With less, orders swing if they count stock that then expires, and cases round them all alike.
LEAST_SHELF_LIFE = 1.1


def outside_range(values: Any) -> Iterator[Finding]:
    """Why the figures of a plan need a second look. `values` holds inputs and results."""
    import numpy as np

    d, sd, T = values["demand_rate"], values["demand_sd"], values["cycle_length"]
    L, case = values.otherwise("lead_time", 0.0), values["case_size"]
    yield (
        sd > MOST_VARIATION * d * np.sqrt(T + L),
        f"demand over a cycle and the lead time varies by more than {MOST_VARIATION:.0%}",
    )
    yield L > MOST_CYCLES_ON_ORDER * T, f"lead_time spans more than {MOST_CYCLES_ON_ORDER} cycles"
    yield values["fill_rate"] < LEAST_FILL_RATE, f"the fill rate is below {LEAST_FILL_RATE:.0%}"
    yield values["waste_share"] > MOST_WASTE, f"more than {MOST_WASTE:.0%} is wasted"
    yield (
        (case > MOST_CASE_DEVIATIONS * sd * np.sqrt(T)) | (case > MOST_CASE_SHARE * d * values["shelf_life"]),
        "a case is large beside the demand",
    )
    life, age_at_order = values["shelf_life"], T * (1 + np.floor(L / T + 1e-9)) - L
    yield (
        (life < LEAST_SHELF_LIFE * T) & ((case > 0) | ((L > 0) & (age_at_order < life - 1e-9 * T))),
        "a delivery hardly outlasts its cycle",
    )
    yield exposure(values) > MOST_EXPOSURE, "lost sales and spoilage are large beside the profit"


def exposure(values: Any) -> Any:
    import numpy as np

    p, T, ordered = values["price"], values["cycle_length"], values["order_quantity"]
    spoiled = ordered * values["waste_share"]
    lost = values["demand_rate"] * T - (ordered - spoiled)
    # Steady demand too has its losses, and those the model gets right.
    deviation = values["demand_sd"] * np.sqrt(T + values.otherwise("lead_time", 0.0))
    cost = (values["unit_cost"] + values["spoilage_cost"]) * np.minimum(spoiled, deviation)
    cost += (p - values["unit_cost"] + values["lost_sale_cost"]) * np.minimum(lost, deviation)
    with np.errstate(all="ignore"):
        return cost / (T * np.abs(values["profit"]))

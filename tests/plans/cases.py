"""Items and reference plans that the tests of linked rows share."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import oracle, samples

REFERENCE = json.loads((Path(__file__).parent.parent / "reference" / "linked.json").read_text())
ITEMS = samples.typical(4, seed=3).assign(t_d=[0.08, 0.5, 4, 0.9], unit_volume=[1, 2, 0.5, 1.5])
POLICY = ["price", "stockout_time", "cycle_length"]


def total(results):
    return results.attrs["plan"]["total_profit"]


def by_oracle(items, results, name="profit"):
    """Work out a part of each row's policy by formulas that share no code with the planner."""
    price, stockout_time, cycle_length = results[POLICY].to_numpy().T
    return oracle.cycle(oracle.as_arrays(items), price, stockout_time, cycle_length - stockout_time)[name]


def without_price(order_cost, demand, holding_cost, **more):
    """Return items of the economic order quantity, whose cost is K·D/Q + h·Q/2."""
    columns = {"k": order_cost, "a": demand, "h": holding_cost, **more}
    return pd.DataFrame(columns, index=np.arange(len(order_cost))).assign(
        cost_only="yes", c=1, theta=0, max_wait=0
    )

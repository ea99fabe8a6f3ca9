"""Fit the weights in formulations/shop/cover.py to the simulated shop: python -m benchmarks.shop_fit

Its draws are not those by which benchmarks.shop judges the model.
"""

import argparse
from collections.abc import Callable
from unittest.mock import patch

import numpy as np
import pandas as pd
from pyomo.core import Param
from scipy.optimize import least_squares

from benchmarks.shop_samples import GROCERIES, OTHERS, draws
from benchmarks.shop_search import POLICY, mean_demand, simulate
from formulations.formulation import by_formulation
from formulations.model import assemble
from formulations.schema import BUILT_IN_SCHEMA
from formulations.shop import cover
from formulations.tape import ON_ARRAYS, record
from runners import solve_table

COSTS = ("units_lost", "units_spoiled", "stock_time", "backlog_time")
OUTPUTS = ("order_up_to", "fill_rate", *COSTS)
#: flows(weights, [price, cycle, cover]) gives a row for each of OUTPUTS.
Flows = Callable[[np.ndarray, np.ndarray], np.ndarray]


def sides(weights: list) -> dict[str, cover.Side]:
    halves = {"LOW": weights[: len(weights) // 2], "HIGH": weights[len(weights) // 2 :]}
    count = len(cover.Pulls._fields)
    return {
        name: cover.Side(cover.Pulls(*half[:count]), cover.Swing(*half[count:-2]), *half[-2:])
        for name, half in halves.items()
    }


def present_weights() -> np.ndarray:
    return np.array(
        [each for side in (cover.LOW, cover.HIGH) for each in (*side.pulls, *side.swing, *side[2:])]
    )


def model_of(items: pd.DataFrame) -> Flows:
    symbols = [Param(name=f"weight_{n}", mutable=True, initialize=0.0) for n in range(len(present_weights()))]
    for symbol in symbols:
        symbol.construct()
    columns = {name: items[name].to_numpy() for name in items if name in BUILT_IN_SCHEMA.inputs}
    values, groups = BUILT_IN_SCHEMA.completed(columns | {"noise_mean": np.zeros(len(items))}), []
    for rows, formulation in by_formulation(BUILT_IN_SCHEMA, values):
        with patch.multiple(cover, **sides(symbols)):
            m = assemble(formulation, formulation.regimes[0]).model
        groups.append((rows, record(map(m.component, OUTPUTS), [m.price, m.cycle_length, m.stock_cover])))

    def flows(weights: np.ndarray, point: np.ndarray) -> np.ndarray:
        found = np.zeros((len(OUTPUTS), len(items)))
        for rows, recording in groups:
            known = {symbol.name: weight for symbol, weight in zip(symbols, weights, strict=True)}
            known |= {name: column[rows] for name, column in values.items()}
            leaves = [known[leaf.name] for leaf in recording.parameters]
            found[:, rows] = np.broadcast_arrays(*recording.tape.replay(ON_ARRAYS, point[:, rows], leaves))
        return found

    return flows


def cover_for(
    flows: Flows, weights: np.ndarray, policies: np.ndarray, start: np.ndarray, steps: int
) -> np.ndarray:
    """Newton's method for the cover that gives each policy's level."""
    price, cycle, level = policies.T
    for _ in range(steps):
        here, further = (flows(weights, np.array([price, cycle, start * each]))[0] for each in (1, 1.0001))
        start = start * np.clip(1 + 1e-4 * (level - here) / np.maximum(further - here, 1e-300), 0.5, 2)
    return start


def trials(count: int, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Items, each with four policies around its plan. Short lives are the hard part, so they come again."""
    spare = draws(4 * count, seed + 1)
    items = pd.concat(
        [draws(count, seed, GROCERIES + OTHERS), spare[spare.shelf_life < 3]], ignore_index=True
    )
    plans = solve_table(items)
    plans = plans[plans.profit > 0.15 * (plans.price - plans.unit_cost) * plans.demand_rate]
    plans = plans[~(plans.case_size > 0.6 * plans.demand_rate * plans.shelf_life)]
    plans, random = plans.loc[plans.index.repeat(4)], np.random.default_rng(seed)
    price, cycle, level = plans[POLICY].to_numpy().T
    longer = cycle * np.where(plans.fixed_cycle.notna(), 1, np.exp(random.normal(0, 0.2, len(plans))))
    deviation = plans.demand_sd * np.sqrt(longer + plans.lead_time)
    level = (
        level + 0.7 * plans.demand_rate * (longer - cycle) + random.normal(0, 0.35, len(plans)) * deviation
    )
    level = np.maximum(level, 0.6 * plans.order_up_to)
    return items.loc[plans.index].reset_index(drop=True), np.column_stack([price, longer, level])


def fit(items: pd.DataFrame, policies: np.ndarray, simulated: np.ndarray, profit: np.ndarray) -> np.ndarray:
    """Least errors in profit, in each cost and in the fill rate. `simulated` has OUTPUTS after the first."""
    (price, cycle, _), flows, weights = policies.T, model_of(items), present_weights()
    c = items.unit_cost
    rates = np.array(
        [price - c + items.lost_sale_cost, c + items.spoilage_cost, items.holding_cost, items.backlog_cost]
    )
    rates /= cycle * np.maximum(profit, 0.2 * (price - c) * mean_demand(items, price)).to_numpy()
    start = cover_for(flows, weights, policies, cycle, 12)

    def errors(weights: np.ndarray) -> np.ndarray:
        point = np.array([price, cycle, cover_for(flows, weights, policies, start, 2)])
        fill, *costs = 100 * (flows(weights, point)[1:] - simulated)
        money = rates * costs
        # A search is drawn to where costs are put too low, so gross errors of that kind count double.
        total = money.sum(axis=0)
        return np.concatenate([total * (1.5 - np.tanh(total + 3) / 2), 0.4 * money.ravel(), 0.4 * fill])

    # Within these bounds no variance can be negative.
    box = [(0, np.inf)] * len(cover.Pulls._fields) + [(0, np.inf), (0, np.inf), (0, 0.9), (2, 9)]
    found = least_squares(
        errors, weights, bounds=np.transpose(2 * box), loss="soft_l1", f_scale=3, diff_step=1e-4, max_nfev=12
    )
    for label, each in (("present", weights), ("fitted", found.x)):
        sizes = np.percentile(np.abs(errors(each)[: len(items)]), [50, 90, 99])
        print(f"{label} weights: errors in profit, in %, at 50, 90 and 99 in 100: {sizes.round(2)}")
    return found.x


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=450)
    items, policies = trials(parser.parse_args().items, seed=100)
    outcome = simulate(items, policies)
    simulated = np.array([outcome.fill_rate, *(outcome.flows[name] for name in COSTS)])
    for name, side in sides(fit(items, policies, simulated, outcome.profit).round(2).tolist()).items():
        print(name, "=", side)


if __name__ == "__main__":
    main()

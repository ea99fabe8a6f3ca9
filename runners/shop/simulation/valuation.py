"""Value a plan, in a trial that is long enough, fine enough, and started in a way that does not mislead."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from formulations import InputError
from formulations.schema import Schema
from formulations.values import Values
from runners.phrases import as_message
from runners.results import Columns
from runners.shop.simulation.shop import Shop, ShopPlan, priced, shops_of
from runners.shop.simulation.trials import Means, Sampling, Trial, warm_up_blocks

SEED = (0, 0)
#: The standard error that is sought, as a share of the `profit_scale`.
_ERROR = 2e-3
#: The runs with which a plan is first valued, and the most that are ever taken.
_RUNS, _MOST_RUNS = 12, 192
#: The most blocks of all runs together, which bounds the time of a shop with a long warm-up.
_MOST_BLOCKS = 2000
#: With decay, a cycle is first valued in so many steps. These are doubled until the profit settles, up to the most.
FIRST_STEPS, _MOST_STEPS = 12, 384
#: Two starts whose profits differ by less than this share of the `profit_scale` earn the same.
_ALIKE = 5e-3
#: Near break-even, errors are measured against this share of the revenue. A running cost is never near 0, so a row
#: that must trade needs only a guard against division by 0.
_BREAK_EVEN, _BREAK_EVEN_IF_TRADING = 1 / 20, 1e-4


def profit_scale(shop: Shop, means: Means) -> float:
    """Return what errors are measured against: the profit, or near break-even a share of the potential revenue."""
    revenue = means.results["price"] * means.results["demand_rate"]
    share = _BREAK_EVEN_IF_TRADING if shop.formulation.must_trade else _BREAK_EVEN
    return max(abs(means.profit), revenue * share, 1e-100)


def first_sample(shop: Shop, plan: ShopPlan) -> Sampling:
    """Return the sample on which a plan is first valued. Each run is at least as long as its warm-up."""
    warm_up = warm_up_blocks(shop, plan, shop.demand_rate(plan.price, plan.cycle_length))
    return Sampling(SEED, _RUNS, warm_up if plan.days else 2 * warm_up)


def valuing_trial(shop: Shop, plan: ShopPlan) -> Trial:
    """Return the trial in which a plan is valued. It starts from an empty shelf if the starting stock matters."""
    # A week's rules are stated day by day, so it has no steps to refine.
    needs_steps = shop.decays and not plan.days
    trial = Trial(shop, plan, replace(first_sample(shop, plan), steps=FIRST_STEPS if needs_steps else None))
    trial = _with_enough_runs(trial)
    if not _is_start_irrelevant(trial):
        trial = _with_enough_runs(trial.on(from_empty=True))
    return _with_enough_steps(trial) if needs_steps else trial


def _with_enough_runs(trial: Trial) -> Trial:
    """Add runs until the standard error is the one sought, within the most that are allowed."""
    means, sample = trial.means(trial.plan.levels), trial.sample
    needed = (means.error / (_ERROR * profit_scale(trial.shop, means))) ** 2
    runs = sample.runs * 2 ** math.ceil(math.log2(max(needed, 1)))
    runs = min(runs, _MOST_RUNS, _MOST_BLOCKS // sample.blocks)
    return trial.on(runs=runs) if runs > sample.runs else trial


def _with_enough_steps(trial: Trial) -> Trial:
    """Double the steps of a cycle until twice as many give the same profit, within the errors of the two."""
    levels, steps = trial.plan.levels, FIRST_STEPS
    while steps < _MOST_STEPS:
        steps *= 2
        finer = Trial(trial.shop, trial.plan, replace(trial.sample, steps=steps))
        coarse, fine = trial.means(levels), finer.means(levels)
        allowed = max(_ERROR * profit_scale(trial.shop, fine), 2 * math.hypot(coarse.error, fine.error))
        if abs(coarse.profit - fine.profit) <= allowed:
            return trial
        trial = finer
    trial.is_settled = False
    return trial


def _is_start_irrelevant(trial: Trial) -> bool:
    """Tell whether the plan earns the same from an empty shelf as from even orders, on the same demand.

    It need not: an order that counts stock which will have expired when it comes makes a later order too large, which
    makes the next too small, and so on.
    """
    if trial.plan.days or not trial.shop.lead_time:
        return True
    for runs in (1, trial.sample.runs):
        even, empty = (
            trial.on(runs=runs, from_empty=each).means(trial.plan.levels) for each in (False, True)
        )
        noise = 4 * math.hypot(even.error, empty.error) if runs > 1 else 0
        if abs(even.profit - empty.profit) <= max(_ALIKE * profit_scale(trial.shop, even), noise):
            return True
    return False


def value_plans(
    schema: Schema, values: Values, plans: Mapping[str, Any], only: np.ndarray
) -> dict[int, Means | InputError]:
    """Value the plan of each shop in the mask `only`. Return, by row, its means or why it cannot be simulated."""
    valued: dict[int, Means | InputError] = {}
    with np.errstate(all="ignore"):
        for row, shop in shops_of(schema, values, plans, only):
            try:
                if plan := ShopPlan.of(plans, row):
                    valued[row] = valuing_trial(shop, plan).means(plan.levels)
            except InputError as error:
                valued[row] = error
    return valued


def simulated_columns(schema: Schema, values: Values, results: Columns) -> Columns:
    """Return the columns that `batch --simulate` adds, and `message` with the reason for each shop that has none.

    A row with `cost_only` gets a `simulated_running_cost` in place of `simulated_profit`. A plan that the simulation
    made keeps its own figure.
    """
    both, has_price = values.beside(results), values["cost_only"] != "yes"
    is_simulated = both.given("profit_error")
    profit = np.where(is_simulated, np.where(has_price, both["profit"], -both["running_cost"]), np.nan)
    message = np.array(results["message"], dtype=object)
    pending = both.given("cycle_length") & ~is_simulated
    for row, means in value_plans(schema, values, priced(results, values), pending).items():
        if isinstance(means, Means):
            profit[row] = means.profit
        elif str(means) not in message[row]:
            message[row] = as_message(message[row], f"not simulated: {means}")
    added = {"simulated_profit": np.where(has_price, profit, np.nan)}
    if "running_cost" in results:
        added["simulated_running_cost"] = np.where(has_price, np.nan, -profit)
    return added | {"message": message}

"""What a plan earns, to a known precision, and whatever stock it starts with."""

import math
from dataclasses import replace

from runners.shop.simulation.shop import Shop, ShopPlan
from runners.shop.simulation.trials import Means, Sampling, Trial, warm_up_blocks

SEED = (0, 0)
#: The standard error that is sought, as a share of the `profit_scale`.
_ERROR = 2e-3
_RUNS, _MOST_RUNS = 12, 192
#: Of all runs together.
_MOST_BLOCKS = 2000
#: In a cycle. The search's fewer steps rank plans well enough, but can misstate a thin profit by some per cent.
_STEPS_WITH_DECAY = 12
#: Two starts that differ by less than this share of the `profit_scale` earn the same.
_ALIKE = 5e-3


def profit_scale(shop: Shop, means: Means) -> float:
    """What errors are measured against: the profit, or near break-even a twentieth of the potential revenue."""
    revenue = means.results["price"] * means.results["demand_rate"]
    return max(abs(means.profit), revenue / (1e4 if shop.formulation.must_trade else 20), 1e-100)


def first_sample(shop: Shop, plan: ShopPlan) -> Sampling:
    warm_up = warm_up_blocks(shop, plan, shop.demand_rate(plan.price, plan.cycle_length))
    return Sampling(SEED, _RUNS, warm_up if plan.days else 2 * warm_up)


def _precise(trial: Trial, levels: tuple[float, ...]) -> Trial:
    """With enough runs for the standard error that is sought, if that takes no more than the most."""
    means, sample = trial.means(levels), trial.sample
    needed = (means.error / (_ERROR * profit_scale(trial.shop, means))) ** 2
    runs = sample.runs * 2 ** math.ceil(math.log2(max(needed, 1)))
    runs = min(runs, _MOST_RUNS, _MOST_BLOCKS // sample.blocks)
    return trial.on(runs=runs) if runs > sample.runs else trial


def _is_start_irrelevant(trial: Trial, levels: tuple[float, ...]) -> bool:
    """Whether the plan earns the same from an empty shelf as from even orders, on the same demand.

    An order that counts stock which will have expired when it comes makes a later order too large, and so on.
    """
    if trial.plan.days or not trial.shop.lead_time:
        return True
    for runs in (1, trial.sample.runs):
        even, empty = (trial.on(runs=runs, from_empty=each).means(levels) for each in (False, True))
        noise = 4 * math.hypot(even.error, empty.error) if runs > 1 else 0
        if abs(even.profit - empty.profit) <= max(_ALIKE * profit_scale(trial.shop, even), noise):
            return True
    return False


def valuing_trial(shop: Shop, plan: ShopPlan) -> Trial:
    """The trial in which a plan is valued. It starts from an empty shelf if the starting stock matters."""
    sample = replace(first_sample(shop, plan), steps=_STEPS_WITH_DECAY if shop.decays else None)
    trial = _precise(Trial(shop, plan, sample), plan.levels)
    if _is_start_irrelevant(trial, plan.levels):
        return trial
    return _precise(trial.on(from_empty=True), plan.levels)

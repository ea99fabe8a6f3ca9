"""Search the simulated shop by differential evolution, with far more trials than a row of a table gets."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import differential_evolution

from formulations import InputError
from runners.shop.simulation.levels import LevelScale, LevelSearch
from runners.shop.simulation.search import DecisionRange
from runners.shop.simulation.shop import Shop, ShopPlan
from runners.shop.simulation.trials import Means, Sampling, Trial
from runners.shop.simulation.valuation import first_sample, valuing_trial


def best_plan(shop: Shop, near: ShopPlan) -> ShopPlan:
    """Return the best plan within a quarter of the margin, 2.5 times the cycle and 2 deviations of the plan `near`."""
    prices, cycles = DecisionRange.of_price(shop, near.price), DecisionRange.of_cycle(shop, near.cycle_length)
    factors = np.array(LevelScale.of(shop, near.price, near.cycle_length, near.days).factors(near.levels))
    usual = valuing_trial(shop, near).sample
    sample = replace(usual, seed=(3, 0), runs=1, blocks=usual.blocks * min(usual.runs // 3, 16))

    def plan_at(x: np.ndarray) -> tuple[ShopPlan, LevelScale]:
        price = prices.at(x[0] * 5 * prices.usual_step)
        cycle = near.cycle_length if near.days else cycles.at(near.cycle_length * (2.5 ** x[1] - 1))
        scale = LevelScale.of(shop, price, cycle, near.days)
        return ShopPlan(price, cycle, scale.levels(factors + 2 * x[2:]), near.days), scale

    def loss(x: np.ndarray) -> float:
        try:
            plan, scale = plan_at(x)
            merit = LevelSearch(Trial(shop, plan, sample), scale, 0).evaluate(plan.levels).merit
        except InputError:
            return math.inf
        return 1e9 * (1 + merit.violation) if merit.violation else -merit.profit

    size = 2 + len(near.levels)
    population = np.random.default_rng(0).uniform(-1, 1, (10 + 3 * size, size))
    population[0] = 0
    found = differential_evolution(
        loss, [(-1, 1)] * size, init=population, maxiter=10 + 2 * size, tol=0, seed=0, polish=False
    )
    return plan_at(found.x)[0]


def on_fresh_draws(shop: Shop, plan: ShopPlan) -> Means:
    """Value a plan in finer steps, and on 32 times the draws with which it is first valued."""
    first, usual = first_sample(shop, plan), valuing_trial(shop, plan).sample
    steps = max(16, (usual.steps or 0) * 4 // 3)
    sample = Sampling((4, 0), 4 * first.runs, 8 * first.blocks, usual.from_empty, steps)
    return Trial(shop, plan, sample).means(plan.levels)

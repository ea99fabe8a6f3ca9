"""Many cycles with random demand, under two readings of when the order is fixed."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import stdtrit

from formulations import InputError, Item
from formulations.limits import LIMITS
from runners.solving import solve
from runners.studies.paths import run_cycles, stock_needed
from runners.studies.policy import Policy, breaks, broken_limits, item_quantities, require_item

DEFAULT_CYCLES = 100_000
MAX_CYCLES = 2_000_000
CONFIDENCE = 0.95
PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
#: Draws with mean 0 and deviation 1.
_NOISES: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "normal": lambda generator, size: generator.standard_normal(size),
    "uniform": lambda generator, size: generator.uniform(-math.sqrt(3), math.sqrt(3), size),
}


@dataclass(frozen=True)
class Reading:
    """What came of the cycles in one reading. Profit is per unit of time."""

    mean: float
    #: The 95% confidence interval of the mean.
    interval: tuple[float, float]
    #: By percentile: the profit of one cycle.
    quantiles: dict[int, float]
    chance_of_loss: float
    #: The shares of all demand met from the shelf, and of all units bought that spoil; None if there are none.
    fill_rate: float | None
    waste_share: float | None
    #: By limit: the share of cycles that overstep it. A limit binds the plan, which is for mean demand.
    over_limit: dict[str, float]
    profits: np.ndarray = field(repr=False, compare=False)


@dataclass(frozen=True)
class Simulation:
    price: float
    stockout_time: float
    cycle_length: float
    noise: str
    cycles: int
    seed: int
    #: The model's expected profit for this policy, at the mean of the noise.
    model_profit: float
    #: Whether that lies in the interval of `matched`. By chance it does not, for one seed in twenty.
    agrees: bool
    #: Each order matches its cycle's demand, as the model assumes.
    matched: Reading
    #: The shelf is filled to the planned peak before demand is known.
    planned: Reading
    #: The mean of `matched` less that of `planned`, on the same draws.
    gap: float
    gap_interval: tuple[float, float]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Everything but the single cycles' profits."""
        readings = {"matched": self.matched, "planned": self.planned}
        return vars(self) | {
            name: {key: value for key, value in vars(reading).items() if key != "profits"}
            for name, reading in readings.items()
        }


def simulate(
    item: Item,
    *,
    price: float | None = None,
    stockout_time: float | None = None,
    cycle_length: float | None = None,
    noise: str | Iterable[float] = "normal",
    cycles: int = DEFAULT_CYCLES,
    seed: int = 0,
) -> Simulation:
    """Run the optimum, or the policy (p, t1, T), through cycles that each draw ε once.

    `noise` is "normal" or "uniform", with the item's `noise_mean` and `noise_sd`, or samples of ε to draw from.

    >>> run = simulate(Item.example())
    >>> run.agrees, round(run.matched.mean), round(run.planned.mean)
    (True, 644, 644)
    """
    run = simulate_quietly(item, (price, stockout_time, cycle_length), noise, cycles, seed)
    for note in run.warnings:
        warnings.warn(note, stacklevel=2)
    return run


def simulate_quietly(
    item: Item,
    given: tuple[float | None, float | None, float | None] = (None, None, None),
    noise: str | Iterable[float] = "normal",
    cycles: int = DEFAULT_CYCLES,
    seed: int = 0,
) -> Simulation:
    """As `simulate`, for callers that show the result's warnings themselves. `given` is (p, t1, T)."""
    require_item(item, "simulate")
    cycles, seed = _whole_number("cycles", cycles, 2, MAX_CYCLES), _whole_number("seed", seed, 0, 2**64 - 1)
    draws, noise_mean = _draw(item, noise, cycles, seed)
    policy, notes = _choose_policy(item, given)
    plan = item_quantities(item, policy)
    notes += broken_limits(item, plan, policy).values()
    try:
        model = item_quantities(item.replace(noise_mean=noise_mean), policy)
    except InputError as error:
        raise InputError(f"at the samples' mean of {noise_mean:g}, {error}") from None

    with np.errstate(all="ignore"):
        uncut = plan["demand_rate"] + (draws - item.mu)
        rate = np.maximum(uncut, 0)
        per_unit = stock_needed(item, 0.0, policy.stockout_time)
        matched = _read(item, policy, per_unit * rate, rate)
        planned = _read(item, policy, np.full(cycles, per_unit * plan["demand_rate"]), rate)
        gap, gap_interval = _mean_and_interval(matched.profits - planned.profits)
        notes += _noise_warnings(item, noise_mean, uncut)
    if not np.isfinite([*matched.interval, *planned.interval]).all():
        raise InputError("the simulated profits are too large to compute; check noise_sd, or the samples")

    rounding = 1e-10 * (plan["revenue"] + abs(plan["profit"]))
    return Simulation(
        **vars(policy),
        noise=noise if isinstance(noise, str) else "samples",
        cycles=cycles,
        seed=seed,
        model_profit=model["profit"],
        agrees=matched.interval[0] - rounding <= model["profit"] <= matched.interval[1] + rounding,
        matched=matched,
        planned=planned,
        gap=gap,
        gap_interval=gap_interval,
        warnings=tuple(notes),
    )


def _whole_number(name: str, value: Any, lowest: int, highest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{name} must be a whole number from {lowest} to {highest:,}, not {value!r}")
    return int(value)


def _choose_policy(item: Item, given: tuple[Any, Any, Any]) -> tuple[Policy, list[str]]:
    if any(value is not None for value in given):
        return Policy.checked(*given), []
    best = solve(item)
    policy, verdict = Policy.of(best), f"the item's status is {best.status} ({best.message})"
    if policy is None:
        raise InputError(f"there is no best policy to simulate: {verdict}")
    return policy, [] if best.status == "optimal" else [f"{verdict}; this is the policy of least loss"]


def _draw(item: Item, noise: str | Iterable[float], cycles: int, seed: int) -> tuple[np.ndarray, float]:
    """ε for each cycle, and the mean of what it is drawn from."""
    generator = np.random.default_rng(seed)
    if isinstance(noise, str):
        if noise not in _NOISES:
            raise InputError(f"noise must be {' or '.join(_NOISES)}, or a list of samples, not {noise!r}")
        with np.errstate(over="ignore"):
            return item.mu + item.sigma * _NOISES[noise](generator, cycles), item.mu
    try:
        samples = np.array(list(noise), dtype=float)
    except (TypeError, ValueError, OverflowError):
        samples = np.array([np.nan])
    if samples.ndim != 1 or not samples.size or not np.isfinite(samples).all():
        raise InputError("the samples of the noise must be a flat list of one or more finite numbers")
    return generator.choice(samples, cycles), float((samples / samples.size).sum())


def _read(item: Item, policy: Policy, shelf: np.ndarray, rate: np.ndarray) -> Reading:
    run = run_cycles(item, policy, shelf, rate)
    profits = run["profit"]
    # The price and the cycle length are the same in every cycle, and are not in `run`.
    at_risk = {name: bound for name, bound in item.limits.items() if LIMITS[name].quantity in run}
    return Reading(
        *_mean_and_interval(profits),
        quantiles=dict(zip(PERCENTILES, np.percentile(profits, PERCENTILES).tolist(), strict=True)),
        chance_of_loss=float(np.mean(profits < 0)),
        fill_rate=_share(rate * run["fill_rate"], rate),
        waste_share=_share(run["units_spoiled"], run["order_quantity"]),
        over_limit={
            name: float(np.mean(breaks(name, bound, run, policy))) for name, bound in at_risk.items()
        },
        profits=profits,
    )


def _share(part: np.ndarray, whole: np.ndarray) -> float | None:
    return float(part.sum() / whole.sum()) if whole.any() else None


def _mean_and_interval(values: np.ndarray) -> tuple[float, tuple[float, float]]:
    mean = float(values.mean())
    margin = float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * _standard_error(values))
    return mean, (mean - margin, mean + margin)


def _standard_error(values: np.ndarray) -> float:
    return float(values.std(ddof=1)) / math.sqrt(len(values))


def _noise_warnings(item: Item, noise_mean: float, uncut: np.ndarray) -> list[str]:
    notes = []
    if np.ptp(uncut) == 0:
        notes.append(
            "the noise has no spread, so every cycle is the same; give noise_sd, or samples that differ"
        )
    if abs(noise_mean - item.mu) > 1e-4 * abs(uncut.mean()):
        notes.append(
            f"the samples' mean is {noise_mean:.6g}, but the plan is for noise_mean = {item.mu:.6g}; "
            "set noise_mean to their mean to plan for them"
        )
    # A shift far inside the sampling error changes no conclusion.
    shift = float(np.maximum(-uncut, 0).mean())
    if shift > _standard_error(uncut) / 10:
        notes.append(
            f"demand was cut off at 0 in {100 * np.mean(uncut < 0):.3g}% of cycles, which raises its mean by "
            f"{shift:.3g} to {uncut.mean() + shift:.4g}; the model's profit leaves this out"
        )
    return notes

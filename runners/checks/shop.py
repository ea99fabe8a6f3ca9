"""A simulated shop that orders before it knows its demand. It shares no formula with the model that it judges.

The rules are in docs/shop.md. Here are the shop's inputs and its accounts; shop_floor.py moves the goods.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from runners.checks.shop_floor import FLOWS, Floor, Timetable

#: curve(times, rows): a share for each of `times`, whose first axis runs over those `rows` of the shop.
Curve = Callable[[np.ndarray, np.ndarray], np.ndarray]
#: A shop with more orders than this on their way at once is not simulated: it would take too long to settle.
MOST_ON_ORDER = 500
_STEPS = 16
_LANES = 12_000  # rows × runs in one pass: the arrays then stay in the processor's cache


@dataclass(frozen=True)
class Shop:
    """Items and their policies. Each input is a number, or an array with an entry for each row.

    `demand_rate` is the mean demand at that price, after any promotion, and `decay_rate` is after any
    preservation; what those cost per unit of time is `extra_cost`. NaN means no `shelf_life` or `case_size`.
    `survival` (the share of a delivery that has not decayed by an age) and `waiting` (the share of customers
    who accept a wait) replace the curves that the other inputs describe.
    """

    price: ArrayLike
    cycle_length: ArrayLike
    order_up_to: ArrayLike
    demand_rate: ArrayLike
    demand_sd: ArrayLike
    unit_cost: ArrayLike
    order_cost: ArrayLike = 0.0
    holding_cost: ArrayLike = 0.0
    backlog_cost: ArrayLike = 0.0
    lost_sale_cost: ArrayLike = 0.0
    spoilage_cost: ArrayLike = 0.0
    extra_cost: ArrayLike = 0.0
    lead_time: ArrayLike = 0.0
    shelf_life: ArrayLike = np.nan
    case_size: ArrayLike = np.nan
    decay_rate: ArrayLike = 0.0
    fresh_time: ArrayLike = 0.0
    decay_shape: ArrayLike = 1.0
    impatience: ArrayLike = 0.0
    waiting_curve: ArrayLike = "hyperbolic"
    survival: Curve | None = None
    waiting: Curve | None = None


@dataclass(frozen=True)
class ShopOutcome:
    """Long-run means, with an entry for each row; NaN where a row could not be simulated."""

    profit: np.ndarray
    #: The 95% interval of `profit` is this far to either side.
    profit_error: np.ndarray
    #: The standard deviation of one cycle's profit per unit of time.
    profit_sd: np.ndarray
    fill_rate: np.ndarray
    waste_share: np.ndarray
    #: Per unit of time, under the names of the model. Profit is `revenue` less the others.
    money: dict[str, np.ndarray]
    #: Per cycle, under the names of the model.
    flows: dict[str, np.ndarray]


@dataclass(frozen=True)
class StockTrace:
    """One run, from a delivery at time 0. A time appears twice where stock jumps."""

    time: np.ndarray
    stock: np.ndarray
    backlog: np.ndarray
    order_times: np.ndarray
    orders: np.ndarray


def run_shop(
    shop: Shop, *, runs: int = 200, cycles: int = 60, seed: int = 0, steps: int = _STEPS
) -> ShopOutcome:
    """Let each row settle, then measure `cycles` cycles, of `steps` steps, in each of `runs` independent runs.

    All rows meet the same luck, so differences between policies are sharper than `profit_error` suggests.
    A row's outcome does not depend on the rows beside it.

    >>> bakery = Shop(price=3, cycle_length=1, order_up_to=[20, 22, 30], demand_rate=20, demand_sd=5,
    ...               unit_cost=1, shelf_life=1, waiting_curve="none")
    >>> run_shop(bakery).profit.round().tolist()
    [34.0, 34.0, 30.0]
    """
    if runs < 3 or cycles < 1:
        raise ValueError("a simulation needs at least 3 runs and 1 cycle")
    columns = _columns(shop)
    count = len(columns["price"])
    flows = {name: np.full(count, np.nan) for name in FLOWS}
    error, spread = np.full(count, np.nan), np.full(count, np.nan)
    for rows in _passes(columns, runs):
        part = {name: column[rows, None] for name, column in columns.items()}
        means, spread[rows] = _measure(_floor(shop, part, rows, runs, seed, steps), part, cycles)
        error[rows] = _half_interval(_profit(_money(part, means)))
        for name in FLOWS:
            flows[name][rows] = np.maximum(means[name].mean(axis=1), 0)
    with np.errstate(all="ignore"):
        money = _money(columns, flows)
        bought = flows["order_quantity"] = flows["units_sold"] + flows["units_spoiled"]
        fill_rate = np.maximum(1 - flows.pop("units_short") / flows.pop("units_demanded"), 0)
        waste_share = np.where(bought == 0, 0, flows["units_spoiled"] / bought)
    return ShopOutcome(_profit(money), error, spread, fill_rate, waste_share, money, flows)


def trace_shop(shop: Shop, *, row: int = 0, cycles: int = 8, seed: int = 0) -> StockTrace:
    """The stock and the customers waiting, over a few cycles of one settled run."""
    part = {name: column[[row], None] for name, column in _columns(shop).items()}
    if not _runnable(part).all():
        raise ValueError("this policy cannot be simulated")
    floor = _floor(shop, part, np.array([row]), 1, seed, _STEPS)
    for _ in range(floor.timetable.settling.item()):
        floor.run_cycle()
    points: list[tuple[float, float, float]] = []
    orders = []
    for _ in range(cycles):
        floor.run_cycle(points)
        orders.append(floor.latest_order.item())
    time, stock, backlog = np.array(points).T
    starts = np.arange(cycles) * part["cycle_length"].item()
    time += np.repeat(starts, len(points) // cycles)
    return StockTrace(time, stock, backlog, starts + floor.timetable.order_time.item(), np.array(orders))


def _columns(shop: Shop) -> dict[str, np.ndarray]:
    names = [field.name for field in fields(shop) if field.name not in ("survival", "waiting")]
    given = [
        np.atleast_1d(np.asarray(getattr(shop, n), str if n == "waiting_curve" else float)) for n in names
    ]
    columns = dict(zip(names, np.broadcast_arrays(*given), strict=True))
    unknown = set(columns["waiting_curve"].tolist()) - {"hyperbolic", "exponential", "none"}
    if unknown and shop.waiting is None:
        raise ValueError(f"the simulation does not know the waiting curve {min(unknown)!r}")
    columns["shelf_life"] = np.where(np.isnan(columns["shelf_life"]), np.inf, columns["shelf_life"])
    columns["case_size"] = np.nan_to_num(columns["case_size"])
    return columns


def _runnable(columns: dict[str, np.ndarray]) -> np.ndarray:
    T, L, d, sd = (columns[name] for name in ("cycle_length", "lead_time", "demand_rate", "demand_sd"))
    finite = np.isfinite(T + L + d + sd + columns["order_up_to"])
    return finite & (T > 0) & (d > 0) & (sd >= 0) & (L >= 0) & (L <= MOST_ON_ORDER * T)


def _passes(columns: dict[str, np.ndarray], runs: int) -> Iterator[np.ndarray]:
    """The rows in groups that take about as long to settle, since a group waits for its slowest."""
    rows = np.flatnonzero(_runnable(columns))
    settling = Timetable.settling_cycles({name: column[rows] for name, column in columns.items()})
    rows, size = rows[np.argsort(settling, kind="stable")], max(_LANES // runs, 1)
    return (rows[start : start + size] for start in range(0, len(rows), size))


def _floor(
    shop: Shop, part: dict[str, np.ndarray], rows: np.ndarray, runs: int, seed: int, steps: int
) -> Floor:
    def survival(age: np.ndarray) -> np.ndarray:
        if shop.survival:
            return shop.survival(age, rows)
        return np.exp(
            -((part["decay_rate"] * np.maximum(age - part["fresh_time"], 0)) ** part["decay_shape"])
        )

    def waiting(wait: np.ndarray) -> np.ndarray:
        if shop.waiting:
            return shop.waiting(wait, rows)
        curve, x = part["waiting_curve"], part["impatience"] * wait
        return np.select([curve == "hyperbolic", curve == "exponential"], [1 / (1 + x), np.exp(-x)], 0.0)

    return Floor(part, Timetable(part, survival, waiting, steps), runs, seed)


def _measure(floor: Floor, part: dict[str, np.ndarray], cycles: int) -> tuple[dict[str, Any], np.ndarray]:
    """Each run's mean flows per cycle, and each row's deviation of profit from cycle to cycle."""
    settling = floor.timetable.settling
    means = {name: np.zeros(floor.shape) for name in FLOWS}
    squares = np.zeros(floor.shape)
    for cycle in range(settling.max() + cycles):
        flows = floor.run_cycle()
        weight = ((cycle >= settling) & (cycle < settling + cycles)) / cycles
        if weight.any():
            squares += weight * _profit(_money(part, flows)) ** 2
            for name in FLOWS:
                means[name] += weight * flows[name]
    variance = squares.mean(axis=1) - _profit(_money(part, means)).mean(axis=1) ** 2

    # Mean demand is known, so the part of each flow that a run owes to lucky demand can be taken out.
    expected = part["demand_rate"] * part["cycle_length"]
    luck = means["units_demanded"] / expected - 1
    centred = luck - luck.mean(axis=1, keepdims=True)
    slope = centred / ((centred**2).sum(axis=1, keepdims=True) + 1e-12)
    means = {name: mean - luck * (slope * mean).sum(axis=1, keepdims=True) for name, mean in means.items()}
    return means, np.sqrt(np.maximum(variance, 0))


def _half_interval(profits: np.ndarray) -> np.ndarray:
    from scipy.special import stdtrit

    runs = profits.shape[1]
    return stdtrit(runs - 2, 0.975) * profits.std(axis=1, ddof=2) / np.sqrt(runs)


def _money(columns: dict[str, np.ndarray], flows: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A unit is paid for as it sells or spoils. In the long run that is the same as paying on delivery."""
    per_cycle = {
        "revenue": columns["price"] * flows["units_sold"],
        "purchasing": columns["unit_cost"] * (flows["units_sold"] + flows["units_spoiled"]),
        "ordering": columns["order_cost"],
        "holding": columns["holding_cost"] * flows["stock_time"],
        "backlogging": columns["backlog_cost"] * flows["backlog_time"],
        "lost_sales": columns["lost_sale_cost"] * flows["units_lost"],
        "spoilage": columns["spoilage_cost"] * flows["units_spoiled"],
    }
    money = {name: amount / columns["cycle_length"] for name, amount in per_cycle.items()}
    return money | {"extra_cost": columns["extra_cost"]}


def _profit(money: dict[str, np.ndarray]) -> np.ndarray:
    return money["revenue"] - sum(amount for name, amount in money.items() if name != "revenue")

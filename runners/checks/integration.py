"""The stock and the backlog, integrated step by step from the assumptions alone.

It shares no integral with the model. With J = I·e^Λ, the stock follows dJ/dt = −g·e^Λ − β·J back from J(t1) = 0,
by the classical Runge–Kutta method. The steps are halved, with Richardson's extrapolation, until the two agree.
"""

from collections.abc import Callable, Mapping

import numpy as np

#: (name, rows, times) → that assumption of the model at those times, as [time, row].
Assumption = Callable[[str, np.ndarray, np.ndarray], np.ndarray]
_STEPS = (8, 16, 32, 64, 128, 256, 512, 1024, 2048)


def integrals_hold(
    stated: Mapping[str, np.ndarray], assumption: Assumption, tolerance: np.ndarray, for_spoilage: np.ndarray
) -> np.ndarray:
    """`stated` is what `SteadyCycle.traced` names, and `shortage_time`. Tolerances are shares of the stock."""
    stated = {**stated, "spoilage_size": for_spoilage / tolerance}
    holds = np.ones(len(tolerance), dtype=bool)
    parts = [name.split()[1] for name in stated if name.startswith("start ")]
    for part in (*parts, None):
        rows, coarser = np.flatnonzero(holds), None
        for steps in _STEPS:
            at = {name: column[rows] for name, column in stated.items()}
            found, claimed, sizes = (
                _shortage(at, assumption, rows, steps)
                if part is None
                else _shelf(at, part, assumption, rows, steps)
            )
            if coarser is not None:
                error = np.abs(found + (found - coarser) / 15 - claimed)
                is_open = ~(error <= tolerance[rows] * sizes).all(axis=0)
                # More steps cannot close a gap that is far wider than what the last halving changed.
                refuted = (error > tolerance[rows] * sizes + 10 * np.abs(found - coarser)).any(axis=0) & (
                    steps >= 64
                )
                holds[rows[refuted]] = False
                rows, found = rows[is_open & ~refuted], found[:, is_open & ~refuted]
            if not rows.size:
                break
            coarser = found
        holds[rows] = False
    return holds


def _shelf(
    at: Mapping[str, np.ndarray], part: str, assumption: Assumption, rows: np.ndarray, steps: int
) -> tuple[np.ndarray, ...]:
    """From a part's start until the shelf is empty: what is integrated, what the model says, and their sizes."""
    fresh, start, beta = at["time_fresh"], at[f"start {part}"], at["display"]
    u = np.linspace(1, 0, 2 * steps + 1)[:, None]
    state = np.zeros((4, len(rows)))
    # Decay need not be smooth where it begins, so the steps crowd there.
    for name, origin, first, last, power in (
        ("decay_later", fresh, np.maximum(start - fresh, 0), at["time_decaying"], 2),
        ("decay_while_fresh", 0, np.minimum(start, fresh), fresh, 1),
    ):
        if (last > first).any():
            clock, pace = first + (last - first) * u**power, (last - first) * power * u ** (power - 1) / steps
            grown, age = np.exp(assumption(name, rows, clock)), origin + clock
            state = _runge_kutta(state, assumption("course", rows, age), grown, beta, age, pace)
    stock, sold, sales_time, stock_time = state
    t1 = fresh + at["time_decaying"]
    found, names, sizes = [sold, sales_time, stock_time], ["sold", "sales_time", "stock_time"], [1, t1, t1]
    if part == "0":
        found, names = [*found, stock, stock - sold], [*names, "peak", "spoiled"]
        sizes += [1, at["spoilage_size"]]
    claimed = [at[f"{name} {part}"] for name in names]
    return np.array(found), np.array(claimed), np.array([size * np.abs(at["peak 0"]) for size in sizes])


def _runge_kutta(
    state: np.ndarray,
    course: np.ndarray,
    grown: np.ndarray,
    beta: np.ndarray,
    age: np.ndarray,
    pace: np.ndarray,
) -> np.ndarray:
    """Back in time. The arrays hold every step's ends and middle; `pace` is the time that a whole step takes there."""

    def slope(i: int, held: np.ndarray) -> np.ndarray:
        stock = held / grown[i]
        sales = course[i] + beta * stock
        return pace[i] * np.array([sales * grown[i], sales, sales * age[i], stock])

    for i in range(0, len(age) - 1, 2):
        k1 = slope(i, state[0])
        k2 = slope(i + 1, state[0] + k1[0] / 2)
        k3 = slope(i + 1, state[0] + k2[0] / 2)
        state = state + (k1 + 2 * (k2 + k3) + slope(i + 2, state[0] + k3[0])) / 6
    return state


def _shortage(
    at: Mapping[str, np.ndarray], assumption: Assumption, rows: np.ndarray, steps: int
) -> tuple[np.ndarray, ...]:
    """The backlog does not depend on itself, so here the method is Simpson's rule."""
    t1, length = at["time_fresh"] + at["time_decaying"], at["shortage_time"]
    u = np.linspace(0, 1, 2 * steps + 1)[:, None]
    # In a long shortage all happens at its two ends, so the steps crowd at both: the more, the fewer wait.
    power = 2 + np.floor(np.clip(np.log10(length / np.where(at["backlog"] > 0, at["backlog"], np.inf)), 0, 5))
    power = np.nan_to_num(power, nan=2)
    rise, fall = u**power, (1 - u) ** power
    wait, gone = length * rise / (rise + fall), length * fall / (rise + fall)
    simpson = np.where(np.arange(len(u)) % 2, 4.0, 2.0)[:, None] / (6 * steps)
    weights = simpson * power * (u * (1 - u)) ** (power - 1) / (rise + fall) ** 2
    arrivals = weights * length * assumption("course", rows, t1 + gone)
    waiting = arrivals * assumption("patience", rows, wait)
    found = np.array([waiting, waiting * wait, arrivals - waiting]).sum(axis=1)
    units = np.abs(at["peak 0"]) + found[0]
    sizes = [units, units * t1 + found[1], units + found[2]]
    return found, np.array([at["backlog"], at["backlog_time"], at["lost"]]), np.array(sizes)

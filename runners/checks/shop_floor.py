"""The goods of the simulated shop, moved step by step from one delivery to the next.

Arrays have a row for each policy and a column for each run. Within a step, demand flows evenly.
"""

from collections.abc import Callable

import numpy as np

FLOWS = (
    "units_demanded", "units_short", "units_sold", "units_lost", "units_spoiled",
    "stock_time", "backlog_time", "peak_stock", "max_backlog",
)  # fmt: skip
#: Moments closer than this share of a cycle are the same moment.
_TIE = 1e-9
_TINY = 1e-300
#: The most cycles that a swing of orders is given to build up.
_LONGEST_SWING = 600
Share = Callable[[np.ndarray], np.ndarray]


class Timetable:
    """What is the same in every cycle: its steps, and the decay and the patience in each."""

    def __init__(self, shop: dict[str, np.ndarray], survival: Share, waiting: Share, steps: int):
        T = self._cycle = shop["cycle_length"]
        self._shelf_life, self._survival = shop["shelf_life"], survival
        self.settling = self.settling_cycles(shop)
        #: `between` counts the deliveries that come between an order and its own.
        self.between, self.order_time, self.first_orders = _ordering(shop)
        expiry_time = np.where(np.isfinite(self._shelf_life), self._shelf_life, T / 2) % T
        # Steps shorten towards the delivery, where shelves run empty and patience changes fastest.
        even = T * (1 - np.linspace(1, 0, steps + 1) ** 1.4)
        self.edges = np.sort(np.hstack([even, self.order_time, expiry_time]), axis=1)
        self.lengths = np.diff(self.edges, axis=1)
        order_step = (self.edges[:, 1:] < self.order_time).sum(axis=1)
        self.ordering = [np.flatnonzero(order_step == step) for step in range(steps + 2)]

        # The share who wait, and the time that they wait: at the end of each step, and on average over it.
        nodes, weights = np.polynomial.legendre.leggauss(3)
        last = T - self.edges[:, 1:]
        waits = [last + self.lengths * (1 + node) / 2 for node in nodes]
        stay = [waiting(wait) * weight / 2 for wait, weight in zip(waits, weights, strict=True)]
        self.stay_last, self.stay_mean = waiting(last), np.sum(stay, axis=0)
        self.wait_last, self.wait_mean = self.stay_last * last, np.sum(np.multiply(stay, waits), axis=0)
        self._ageing: list[tuple[np.ndarray, np.ndarray]] = []

    @staticmethod
    def settling_cycles(shop: dict[str, np.ndarray]) -> np.ndarray:
        """Cycles until the start is forgotten: a few times as long as goods take from order to sale."""
        lasts = (shop["order_up_to"] + shop["case_size"]) / shop["demand_rate"]
        stay = np.clip(lasts, shop["lead_time"], shop["lead_time"] + shop["shelf_life"])
        return np.minimum(6 + 4 * stay / shop["cycle_length"] + _swinging_cycles(shop), 1500).astype(int)

    def ageing(self, older: int) -> tuple[np.ndarray, np.ndarray]:
        """For the delivery of `older` cycles ago, the shares kept in the first and second half of each step."""
        while len(self._ageing) <= older:
            ages = self.edges + len(self._ageing) * self._cycle
            start, middle, end = (
                self._survival(age) * (age < self._shelf_life - _TIE * self._cycle)
                for age in (ages[:, :-1], ages[:, :-1] + self.lengths / 2, ages[:, 1:])
            )
            self._ageing.append((middle / np.maximum(start, _TINY), end / np.maximum(middle, _TINY)))
        return self._ageing[older]


class Floor:
    """The shelf, the orders on their way and the customers waiting."""

    def __init__(self, shop: dict[str, np.ndarray], timetable: Timetable, runs: int, seed: int):
        self.timetable, self._shop, self._seed = timetable, shop, seed
        self.shape = (len(timetable.edges), runs)
        self._cycle = 0
        #: What is left of each delivery, newest first.
        self._shelf: list[np.ndarray] = []
        self._backlog = np.zeros(self.shape)
        self.latest_order = np.zeros(self.shape)

        even = timetable.first_orders + np.zeros(self.shape)
        due = np.arange(timetable.between.max() + 1)[:, None, None] <= timetable.between
        self._due = due * _whole_cases(even, shop["case_size"])

    def run_cycle(self, trace: list[tuple[float, float, float]] | None = None) -> dict[str, np.ndarray]:
        """From just before a delivery to just before the next. `trace` gains the first run's stock and backlog."""
        table, backlog = self.timetable, self._backlog
        served = self._deliver()
        peak = self._stock()
        demand = self._demand()
        backlog_time = backlog * self._shop["cycle_length"]
        short, stayed, stock_time = (np.zeros(self.shape) for _ in range(3))
        for step, wanted in enumerate(demand):
            at = np.s_[:, step, None]
            if trace is not None:
                trace.append((table.edges[0, step], self._stock()[0, 0], (backlog + stayed)[0, 0]))
            unmet, left = self._sell(wanted, step)
            empty = unmet / (wanted + _TINY)  # the share of the step for which the shelf is empty
            stock_time += table.lengths[at] * (left + (wanted - unmet) * (1 - empty) / 2)
            short += unmet
            if table.stay_last[at].any():
                stayed += unmet * (table.stay_last[at] + empty * (table.stay_mean - table.stay_last)[at])
                backlog_time += unmet * (
                    table.wait_last[at] + empty * (table.wait_mean - table.wait_last)[at]
                )
            if trace is not None:
                expiring = any(table.ageing(age)[1][0, step] == 0 for age in range(len(self._shelf)))
                before = left if expiring else self._stock()
                trace.append((table.edges[0, step + 1], before[0, 0], (backlog + stayed)[0, 0]))
            if len(rows := table.ordering[step]):
                self._order(rows, backlog[rows] + stayed[rows])
        backlog += stayed
        self._cycle += 1
        demanded = demand.sum(axis=0)
        return {
            "units_demanded": demanded,
            "units_short": short,
            "units_sold": demanded - short + served,
            "units_lost": short - stayed,
            "units_spoiled": peak - (demanded - short) - self._stock(),
            "stock_time": stock_time,
            "backlog_time": backlog_time,
            "peak_stock": peak,
            "max_backlog": backlog.copy(),
        }

    def _stock(self) -> np.ndarray:
        return np.sum(self._shelf, axis=0)

    def _deliver(self) -> np.ndarray:
        """Serve those who wait, and shelve the rest. Returns the units served."""
        delivery = self._due[self._cycle % len(self._due)]
        served = np.minimum(delivery, self._backlog)
        self._backlog -= served
        while self._shelf and not self._shelf[-1].any():
            self._shelf.pop()
        self._shelf.insert(0, delivery - served)
        delivery[:] = 0
        return served

    def _sell(self, wanted: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Sell the oldest first, in the middle of the step. Returns the demand unmet and the stock left then."""
        unmet, left = wanted.copy(), np.zeros(self.shape)
        for older in reversed(range(len(self._shelf))):
            units, (first_half, second_half) = self._shelf[older], self.timetable.ageing(older)
            units *= first_half[:, step, None]
            taken = np.minimum(units, unmet)
            units -= taken
            unmet -= taken
            left += units
            units *= second_half[:, step, None]
        return unmet, left

    def _order(self, rows: np.ndarray, backlog: np.ndarray) -> None:
        position = sum(units[rows] for units in self._shelf) + self._due[:, rows].sum(axis=0) - backlog
        wanted = np.maximum(self._shop["order_up_to"][rows] - position, 0)
        self.latest_order[rows] = order = _whole_cases(wanted, self._shop["case_size"][rows])
        self._due[(self._cycle + 1 + self.timetable.between[rows, 0]) % len(self._due), rows] = order

    def _demand(self) -> np.ndarray:
        """The demand in each step of this cycle, steps first."""
        d, lengths = self._shop["demand_rate"], self.timetable.lengths.T[:, :, None]
        scale = np.maximum(self._shop["demand_sd"] ** 2 / d, 1e-18 * d * self._shop["cycle_length"])
        random = np.random.default_rng([self._seed, self._cycle])
        return scale * common_gamma(d * lengths / scale, self.shape[1], random)


def _ordering(shop: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whole cycles in the lead time; when in a cycle the order is placed; and an order that would repeat itself."""
    T, level = shop["cycle_length"], np.maximum(shop["order_up_to"], 0)
    between = np.floor(shop["lead_time"] / T + _TIE).astype(int)
    time = np.minimum((between + 1) * T - shop["lead_time"], T)
    # An order counts what is left of the last delivery, unless that has sold out or expired.
    counted = np.where(
        time < shop["shelf_life"] - _TIE * T, level - (between + 1) * shop["demand_rate"] * time, 0
    )
    return between, time, (level - np.maximum(counted, 0) / (between + 2)) / (between + 1)


def _swinging_cycles(shop: dict[str, np.ndarray]) -> np.ndarray:
    """If a delivery hardly outlasts its cycle, a large one makes a later one small, and nothing damps that.

    The swing then grows as a random walk, until small deliveries sell out before the order is placed.
    """
    T, d = shop["cycle_length"], shop["demand_rate"]
    between, time, order = _ordering(shop)
    noise, room = (shop["demand_sd"] / d) ** 2, np.maximum(order / d - time, 0)
    overlap = np.maximum(shop["shelf_life"] - T, 1e-9 * T)
    cycles = np.minimum(room**2 / (noise * time + 1e-12 * room**2 + _TINY), 12 * noise * T / overlap**2)
    return np.where(
        time < shop["shelf_life"] - _TIE * T, np.minimum((between + 1) * cycles, _LONGEST_SWING), 0
    )


def common_gamma(shape: np.ndarray, runs: int, random: np.random.Generator) -> np.ndarray:
    """Gamma variates for `shape` (steps, rows, 1), from random numbers that all rows share.

    Marsaglia and Tsang's method (2000), for shape + 1 and scaled down. Unlike a library's, it spends the
    same random numbers whatever the shape, so that nearby shapes give nearby variates.
    """
    size = (len(shape), 1, runs)
    shrink = np.exp(-random.standard_exponential(size) / np.maximum(shape, 1e-100))
    centre = shape + 2 / 3

    def attempt(centre: np.ndarray, normal: np.ndarray, slack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = np.maximum(normal / np.sqrt(9 * centre), -1 + 1e-12)
        grown = x * (3 + x * (3 + x))
        return centre * (1 + grown), centre * (grown - 3 * np.log1p(x)) > slack + normal**2 / 2

    draws, rejected = attempt(centre, random.standard_normal(size), random.standard_exponential(size))
    step, row, run = np.unravel_index(np.flatnonzero(rejected), draws.shape)
    while len(step):
        normal, slack = random.standard_normal(size), random.standard_exponential(size)
        draws[step, row, run], again = attempt(
            centre[step, row, 0], normal[step, 0, run], slack[step, 0, run]
        )
        step, row, run = step[again], row[again], run[again]
    return draws * shrink


def _whole_cases(units: np.ndarray, case_size: np.ndarray) -> np.ndarray:
    cased = case_size > 0
    return np.where(cased, np.floor(units / np.where(cased, case_size, 1) + 0.5) * case_size, units)

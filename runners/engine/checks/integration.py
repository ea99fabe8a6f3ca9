"""Check a model's integrals by following the stock and the backlog in small steps, from the assumptions alone.

The check shares no integral with the model. Between the breakpoints it takes equal steps by the midpoint
rule, back from the empty shelf. The steps are halved, with Romberg's extrapolation, until the model's integrals
agree or plainly cannot.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from formulations.columns import Items, in_parts
from formulations.tape import ON_ARRAYS
from runners.engine import messages
from runners.engine.answers import Answers
from runners.engine.compiled import regimes_of
from runners.nlp.compile.compiled_regime import CompiledRegime
from runners.nlp.compile.symbolic_problem import CLOCK, TRACED

#: Arrays as [time, row], by the name of a symbol in formulations/integrals/symbols.py.
State = dict[str, Any]
#: (names that `integrals.trace.trace` gives, rows, state) → their values.
Formulas = Callable[[Sequence[str], np.ndarray, State], list[Any]]
#: The traced formulas that change with time. The others are constants of a row.
_OF_TIME = ("demand", "supply", "course", "patience", "sells", "decay", "holding", "integrand")
#: The numbers of steps in each piece of the cycle that are tried in turn.
_STEPS = (3, 6, 12, 24, 48, 96, 192, 384, 768, 1536, 3072)
#: These bound the memory: the rows that are checked together, and their cells of [time, row].
_MOST_ROWS, _MOST_CELLS = 1024, 500_000
#: The share of its size within which an integral must agree, and the least share that rounding allows us to ask.
_PRECISION, _FINEST = 1e-7, 1e-11
#: Demand below 0 by less than this share of its greatest is rounding.
_ROUNDING = 1e-6
_EMPTY = dict.fromkeys(
    ("stock", "backlog", "sales", "spoiling", "holding", "joining", "leaving", "growth"), 0.0
)


def find_inexact(items: Items, answers: Answers) -> np.ndarray:
    """Return which policies have a profit that the integration does not confirm.

    A policy under which demand turns negative is withdrawn from `answers`, as more nodes would not mend it.
    """
    found, negative = np.zeros((2, len(items)), dtype=bool)
    for regime, statement in enumerate(regimes_of(items), 1):
        traced = [name.removeprefix(TRACED) for name in statement.outputs if name.startswith(TRACED)]
        alike = np.flatnonzero(answers.regime == regime)
        for rows in in_parts(alike, _MOST_ROWS) if traced else ():
            part, x = items[rows], answers.point[rows, : len(statement.axes)].T
            formulas = partial(_formulas, statement, part.values, x)
            profit, revenue = formulas(("profit", "revenue"), np.arange(rows.size), {})
            # A profit near 0 is a difference of large sums, which must then be more exact.
            tolerance = _PRECISION * np.fmin(np.maximum(np.abs(profit / revenue), 0.01), 1)
            # So must spoilage, where it costs more than a sale brings or has a small limit.
            weighed = tolerance * np.fmin(x[0] / (part.c + part.m), 1)
            for_spoilage = np.maximum(np.fmin(weighed, _PRECISION * part.limit("max_waste")), _FINEST)
            holds, negative[rows] = check_integrals(traced, formulas, tolerance, for_spoilage)
            found[rows] = ~holds
    if negative.any():
        answers.withdraw(negative, messages.NEGATIVE_DEMAND)
    return found & ~negative


def _formulas(
    statement: CompiledRegime,
    values: Mapping[str, np.ndarray],
    x: np.ndarray,
    names: Sequence[str],
    rows: np.ndarray,
    state: Mapping[str, Any],
) -> list[Any]:
    """Evaluate some traced formulas. They are used too few times to be worth compiling."""
    tape, parameters = statement.select(
        [TRACED + name if TRACED + name in statement.positions else name for name in names]
    )
    numbers = [
        state.get(name.removeprefix(CLOCK).strip() or "time", np.float64(0))
        if name.startswith(CLOCK)
        else values[name][rows]
        for name in parameters
    ]
    return tape.replay(ON_ARRAYS, list(x[:, rows]), numbers)


class Checked(NamedTuple):
    holds: np.ndarray
    has_negative_demand: np.ndarray


def check_integrals(
    names: Sequence[str], formulas: Formulas, tolerance: np.ndarray, for_spoilage: np.ndarray
) -> Checked:
    """Compare each integral that the model claims with its value in small steps.

    `names` are those of all the formulas that the cycle traced. The tolerances are shares of an integral's size.
    """
    trajectory = _Trajectory(names, formulas, np.arange(len(tolerance)))
    claimed, least_sizes = trajectory.stacked("amount"), np.abs(trajectory.stacked("size"))
    tolerances = np.where(trajectory.stacked("is_spoilage") > 0, for_spoilage, tolerance)
    holds = np.zeros(len(tolerance), dtype=bool)
    rows = trajectory.rows
    # The last row of Romberg's table: the midpoint rule, and then each further extrapolation.
    table: list[np.ndarray] = []
    for steps in _STEPS:
        parts = np.array_split(rows, 1 + len(rows) * steps * len(trajectory.ages) // _MOST_CELLS)
        found, sizes = np.concatenate([trajectory.integrals(part, steps) for part in parts], axis=-1)
        coarser, table = table, [found]
        for order, estimate in enumerate(coarser[:4], 1):
            table.append(table[-1] + (table[-1] - estimate) / (4**order - 1))
        if not coarser:
            continue
        error, allowed = (
            np.abs(table[-1] - claimed[:, rows]),
            tolerances[:, rows] * (sizes + least_sizes[:, rows]),
        )
        holds[rows] = (error <= allowed).all(axis=0)
        # More steps cannot close a gap that is far wider than what the last halving changed.
        is_refuted = ~(error <= allowed + 10 * np.abs(table[-1] - coarser[-1])).all(axis=0) & (steps > 64)
        is_open = ~holds[rows] & ~is_refuted
        rows, table = rows[is_open], [estimate[:, is_open] for estimate in table]
        if not rows.size:
            break
    return Checked(holds, trajectory.least_demand < -_ROUNDING)


class _Trajectory:
    """Each row's cycle, cut into pieces at its breakpoints."""

    def __init__(self, names: Sequence[str], formulas: Formulas, rows: np.ndarray) -> None:
        self._names, self._formulas, self.rows = names, formulas, rows
        plain = [name for name in names if name.split()[0] not in _OF_TIME]
        self._constants = {
            name: np.broadcast_to(column, rows.shape)
            for name, column in zip(plain, formulas(plain, rows, {}), strict=True)
        }
        fresh, decaying, shortage = (self._constants[name] for name in ("fresh", "decaying", "shortage"))
        t1 = fresh + decaying
        self._windows = self.stacked("start"), self.stacked("end")
        breakpoints = _distinct(np.concatenate([self.stacked("breakpoint"), *self._windows]))
        inner = breakpoints[((breakpoints > 0) & (breakpoints < t1)).any(axis=1)]
        # The edges of the pieces on the shelf are kept twice: a short time past t_d would lose its digits as an age.
        self.ages = np.sort([0 * t1, fresh, t1, *np.clip(inner, 0, t1)], axis=0)
        self._since = np.sort([-fresh, 0 * t1, decaying, *np.clip(inner - fresh, -fresh, decaying)], axis=0)
        inner = breakpoints[((breakpoints > t1) & (breakpoints < (t1 + shortage) * (1 - 1e-14))).any(axis=1)]
        self._shortage_edges = np.sort([0 * t1, shortage, *np.clip(inner - t1, 0, shortage)], axis=0)
        #: The least demand at any time that was tried, as a share of the greatest.
        self.least_demand = np.zeros(len(rows))

    def stacked(self, kind: str) -> np.ndarray:
        """Return the constants `kind 0`, `kind 1` and so on, as [number, row]."""
        return np.array([self._constants[name] for name in self._numbered(kind)], float).reshape(
            -1, len(self.rows)
        )

    def integrals(self, rows: np.ndarray, steps: int) -> np.ndarray:
        """Return two arrays of [claim, row]: each integral, and that of its absolute value over the whole cycle."""
        found = np.zeros((2, len(self._numbered("integrand")), len(rows)))
        for state, widths in (self._on_the_shelf(rows, steps), self._in_shortage(rows, steps)):
            integrands = self._formulas(self._numbered("integrand"), rows, _EMPTY | state)
            for index, (integrand, start, end) in enumerate(zip(integrands, *self._windows, strict=True)):
                parts = np.where(widths > 0, integrand * widths, 0)
                counts = (state["time"] >= start[rows]) & (state["time"] <= end[rows] * (1 + 1e-15))
                found[:, index] += (parts * counts).sum(axis=0), np.abs(parts).sum(axis=0)
        return found

    def _on_the_shelf(self, rows: np.ndarray, steps: int) -> tuple[State, np.ndarray]:
        ages, since, beta = self.ages[:, rows], self._since[:, rows], self._constants["display"][rows]
        lengths = np.where(since[:-1] >= 0, np.diff(since, axis=0), np.diff(ages, axis=0))[:, None]
        # Decay need not be smooth where it begins, nor demand at the delivery, so steps may be shorter there.
        grading, u = self._constants["grading"][0], (np.arange(steps)[:, None] + 0.5) / steps

        def times(shift: float) -> State:
            elapsed, decays = lengths * (u + shift / steps) ** grading, since[:-1, None] >= 0
            return {
                "time": _flattened(ages[:-1, None] + elapsed),
                "since_fresh": _flattened((since[:-1, None] + elapsed) * decays),
            }

        state, widths = times(0), _flattened(lengths * grading * u ** (grading - 1) / steps)
        demand, supply = (
            np.where(widths > 0, each, 0) for each in self._formulas(("demand", "supply"), rows, state)
        )
        self._note_demand(rows, demand)
        totals: State = dict.fromkeys(("stock", "sales", "holding", "spoiling", "growth"), 0.0)
        for names in zip(*map(self._numbered, ("sells", "decay", "holding")), strict=True):
            sells, decay, cost = self._formulas(names, rows, state)
            exp_K = np.exp(np.where(widths > 0, decay, 0) + beta * state["time"])
            used = np.where(sells * widths > 0, (demand - supply) * exp_K * widths, 0)
            ahead = np.cumsum(used[::-1], axis=0)[::-1] - used / 2
            # While goods are being made, the stock is followed forwards from 0, as backwards its errors would grow.
            ahead = np.where(supply > 0, used / 2 - np.cumsum(used, axis=0), ahead)
            stock = np.where(ahead != 0, ahead / exp_K, 0)
            (before,), (after,) = (self._formulas(names[1:2], rows, times(shift)) for shift in (-0.5, 0.5))
            for name, amount in (
                ("stock", stock),
                ("sales", sells * (demand + beta * stock)),
                ("holding", cost * stock),
                ("spoiling", stock * (after - before) / widths),
                ("growth", np.where(sells, np.exp(decay), 0)),
            ):
                totals[name] = totals[name] + amount
        return state | totals, widths

    def _in_shortage(self, rows: np.ndarray, steps: int) -> tuple[State, np.ndarray]:
        edges, t1 = self._shortage_edges[:, rows], self.ages[-1, rows]
        lengths, u = np.diff(edges, axis=0)[:, None], (np.arange(steps)[:, None] + 0.5) / steps
        # In a long shortage all happens at its two ends, so the steps are shorter there.
        grading = self._shortage_grading[rows]
        rise, fall = u**grading, (1 - u) ** grading
        widths = _flattened(lengths * grading * (u * (1 - u)) ** (grading - 1) / (rise + fall) ** 2 / steps)
        state = {
            "time": _flattened(t1 + edges[:-1, None] + lengths * rise / (rise + fall)),
            "wait": _flattened(edges[-1] - edges[1:, None] + lengths * fall / (rise + fall)),
        }
        course, patience = (
            np.where(widths > 0, each, 0) for each in self._formulas(("course", "patience"), rows, state)
        )
        self._note_demand(rows, course)
        joined = course * patience * widths
        backlog = np.cumsum(joined, axis=0) - joined / 2
        state |= {"joining": course * patience, "leaving": course * (1 - patience), "backlog": backlog}
        return state, widths

    @cached_property
    def _shortage_grading(self) -> np.ndarray:
        """The power by which steps shorten at the ends of the shortage, high where patience or demand falls fast."""
        length, t1 = self._constants["shortage"], self.ages[-1]
        waits = length * np.geomspace(1e-6, 1, 7)[:, None]
        (patience,) = self._formulas(("patience",), self.rows, {"time": t1 + length - waits, "wait": waits})
        (course,) = self._formulas(("course",), self.rows, {"time": t1 + waits, "wait": length - waits})
        falls = [
            (each < 0.2 * each[0]).sum(axis=0) for each in np.broadcast_arrays(patience, course, waits)[:2]
        ]
        return np.maximum(np.maximum(*falls), 1)

    def _note_demand(self, rows: np.ndarray, demand: np.ndarray) -> None:
        least = demand.min(axis=0) / np.abs(demand).max(axis=0)
        self.least_demand[rows] = np.fmin(self.least_demand[rows], least)

    def _numbered(self, kind: str) -> list[str]:
        return [name for name in self._names if name.rpartition(" ")[0] == kind]


def _distinct(rows: np.ndarray) -> np.ndarray:
    return np.array(list({row.tobytes(): row for row in rows}.values()))


def _flattened(by_piece: np.ndarray) -> np.ndarray:
    """Reshape an array of [piece, step, row] into [time, row]."""
    return by_piece.reshape(-1, by_piece.shape[-1])

"""Decide which model a row has: its demand curve and its variations. Rows that share one are solved together."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from formulations.curves import DemandCurve
from formulations.cycle import Cycle
from formulations.cycles.steady import SteadyCycle
from formulations.declarations import changes_model, replaced_steps
from formulations.errors import InputError
from formulations.inputs import CURVE_INPUT, DEFAULT_CURVE, INPUTS, PARAMETERS, Input
from formulations.schema import Schema
from formulations.user_curve import curve_for
from formulations.values import Values
from formulations.variation import Split, Variation, is_built_in


class Regime(NamedTuple):
    """A part of the problem in which profit is smooth."""

    scenario: int
    #: For each split, how many of its thresholds are reached.
    sides: tuple[int, ...] = ()


class OwnObjective(NamedTuple):
    """A Pyomo objective that a user's function put in place of the profit."""

    name: str
    #: 1 if it is maximised, and -1 if it is minimised.
    sign: int


@dataclass(frozen=True)
class Formulation:
    """The kind of model that some rows share, whatever their numbers."""

    curve: DemandCurve
    variations: tuple[Variation, ...] = ()
    #: The inputs that are words, with their values.
    words: tuple[tuple[str, str], ...] = ()
    #: The inputs that are numbers, beyond the paper's.
    numbers: tuple[str, ...] = ()
    #: This multiplies the number of nodes in every integral.
    node_factor: int = 1
    #: The compiled regimes, if a `customize` function has edited the model.
    edited: tuple[Any, ...] = ()

    @property
    def is_paper(self) -> bool:
        """Whether it is the paper's own model, to which the closed forms, the proof and the cross-check apply."""
        return not self.variations and not self.edited

    @property
    def is_built_in(self) -> bool:
        """Whether no user's code has a part in it."""
        return not self.edited and all(map(is_built_in, self.variations))

    @property
    def price_covers_cost(self) -> bool:
        """Whether the price is held above the unit cost. A user's model may earn in other ways, so there it is not."""
        return self.is_built_in

    @property
    def objective(self) -> OwnObjective | None:
        """The user's own objective, or None if the profit is maximised."""
        return self.edited[0].objective if self.edited else None

    @property
    def must_trade(self) -> bool:
        """Whether the best policy is the answer even if it makes a loss."""
        return self.objective is not None or any(variation.must_trade for variation in self.variations)

    def replaces(self, *steps: str) -> bool:
        """Tell whether any of the variations replaces any of these steps."""
        return any(not replaced_steps(variation).isdisjoint(steps) for variation in self.variations)

    @cached_property
    def cycle(self) -> type[Cycle]:
        return cycle_of(self.variations)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of all the model's numeric inputs."""
        return (*PARAMETERS, *self.numbers)

    @cached_property
    def inputs(self) -> dict[str, Input]:
        """The declarations of the paper's inputs, the limits and the variations' inputs, by name."""
        return INPUTS | {entry.name: entry for variation in self.variations for entry in variation.inputs}

    @property
    def prices(self) -> tuple[str, ...]:
        """The decisions that the limits on the price bound."""
        return ("price", *(name for variation in self.variations for name in variation.price_decisions))

    @property
    def splits(self) -> list[Split]:
        """The variations' splits, each with only the thresholds that these rows have."""
        return [
            Split(split.name, split.quantity, [name for name in split.thresholds if name in self.parameters])
            for variation in self.variations
            for split in variation.regimes
        ]

    @property
    def regimes(self) -> list[Regime]:
        """Every combination of a scenario with a side of each split."""
        sides = itertools.product(*(range(1 + len(split.thresholds)) for split in self.splits))
        return [Regime(scenario, each) for each in sides for scenario in self.cycle.scenarios]


def cycle_of(variations: tuple[Variation, ...]) -> type[Cycle]:
    """Return the cycle that one of the variations asks for, or else the paper's."""
    cycles = {variation.name: cycle for variation in variations if (cycle := variation.cycle())}
    for name, cycle in cycles.items():
        if not (isinstance(cycle, type) and issubclass(cycle, Cycle)):
            raise InputError(
                f"cycle() of the variation {name} must return a subclass of Cycle, not {cycle!r}"
            )
    if len(cycles) > 1:
        raise InputError(f"{' and '.join(cycles)} each replace the whole cycle, so they cannot be combined")
    return next(iter(cycles.values()), SteadyCycle)


def by_formulation(schema: Schema, values: Values) -> Iterator[tuple[np.ndarray, Formulation | InputError]]:
    """Group the rows of completed `values`, and yield each group with its formulation or the error in it."""
    variations = [each for each in schema.in_play(values) if changes_model(each) or each.must_trade]
    applies = {variation: variation.applies(values) for variation in variations}
    curves = values.otherwise(CURVE_INPUT, DEFAULT_CURVE) if CURVE_INPUT in values else None
    keys = [] if curves is None else [curves]
    for variation, rows in applies.items():
        if rows.any():
            own_limits = getattr(variation.cycle(), "own_limits", ())
            names = [*(entry.name for entry in variation.inputs), *own_limits]
            keys += [rows, *(_key(values, name, rows) for name in names if name in values)]
            keys += [np.where(rows, values[name], 0) for name in variation.count_inputs]

    groups = [np.arange(values.size)] if values.size else []
    for key in keys:
        groups = [rows[key[rows] == value] for rows in groups for value in dict.fromkeys(key[rows].tolist())]
    for rows in groups:
        active = tuple(variation for variation in variations if applies[variation][rows[0]])
        first = {name: column[rows[0]] for name, column in values.items()}
        try:
            yield (
                rows,
                _formulation(curve_for(DEFAULT_CURVE if curves is None else curves[rows[0]]), active, first),
            )
        except InputError as error:
            yield rows, error


def _key(values: Values, name: str, rows: np.ndarray) -> np.ndarray:
    """Return what the rows of one formulation have in common of an input: its word, or that it is given."""
    return np.where(rows, values[name], "") if values[name].dtype == object else rows & values.given(name)


def _formulation(
    curve: DemandCurve, variations: tuple[Variation, ...], row: Mapping[str, Any]
) -> Formulation:
    """Return the formulation of a row that has these variations."""
    variations = tuple(
        each.with_counts(*(int(row[name]) for name in each.count_inputs)) for each in variations
    )
    names = [entry.name for variation in variations for entry in variation.inputs]
    given = {name: row[name] for name in (*names, *cycle_of(variations).own_limits) if name in row}
    words = tuple((name, cell) for name, cell in given.items() if isinstance(cell, str) and cell)
    numbers = tuple(name for name, cell in given.items() if not isinstance(cell, str) and not np.isnan(cell))
    return Formulation(curve, variations, words, numbers)


_Found = TypeVar("_Found")


def per_formulation(function: Callable[..., _Found]) -> Callable[..., _Found]:
    """Cache a function whose first argument is a formulation.

    A user's variation may read anything, so a result for it lasts only as long as the formulation, which is one run.
    """
    across_runs = lru_cache(maxsize=256)(function)

    @wraps(function)
    def cached(formulation: Formulation, *arguments: Any) -> _Found:
        known, key = (
            vars(formulation).setdefault("_known", {}),
            (function.__module__, function.__name__, arguments),
        )
        if key not in known:
            known[key] = (across_runs if formulation.is_built_in else function)(formulation, *arguments)
        return known[key]

    return cached

"""Changes to the items, as flags, `--vary` and scenarios name them, and their effect on some rows.

`NAME` sets an input or a column, `NAME_factor` multiplies it and `NAME_change` adds to it. `demand_factor`
multiplies the demand at every price. A flag or a `--vary` is an axis of a grid, with which every row is crossed.
"""

import difflib
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from formulations import InputError
from formulations.curves import CURVES
from formulations.inputs import CURVE_INPUT, DEFAULT_CURVE, Input, advice, label, plain_spelling
from formulations.schema import Schema
from runners.io.tables.cells import quoted
from runners.io.tables.number_text import no_percentage, typed_number
from runners.io.tables.sizes import MAX_GRID_POINTS
from runners.io.tables.unit_text import bare_spelling

SET, FACTOR, CHANGE = "set", "factor", "change"
#: The target of `demand_factor`. The space keeps it apart from any input's name.
DEMAND = "all demand"
SHARED_LIMITS = ("shared_space", "shared_budget")
#: The power of `demand_factor` by which each input grows. The variance of a shop's sales grows with their mean,
#: as it does when more customers come.
_DEMAND_POWERS = {
    "demand_scale": 1.0, "price_sensitivity": 1.0, "noise_mean": 1.0, "noise_sd": 1.0, "current_demand": 1.0,
    "demand_sd": 0.5,
}  # fmt: skip
#: What someone who tries to set a decision most likely needs.
_FIXED_BY = {"price": "fixed_price", "cycle_length": "fixed_cycle"}

VARY = "--vary"


@dataclass(frozen=True)
class Change:
    #: An input's name, the heading of one of the user's columns, or DEMAND.
    target: str
    kind: str = SET

    @property
    def name(self) -> str:
        target = "demand" if self.target == DEMAND else self.target
        return target if self.kind == SET else f"{target}_{self.kind}"

    @property
    def targets(self) -> Collection[str]:
        """The columns whose values it may alter."""
        return _DEMAND_POWERS if self.target == DEMAND else (self.target,)

    def entry(self, schema: Schema) -> Input:
        """Describe the values that it may be given."""
        if self.kind == SET and self.target in schema.inputs:
            return schema.inputs[self.target]
        may_be_negative = self.kind != FACTOR and self.name not in SHARED_LIMITS
        return Input(self.name, lower=-math.inf if may_be_negative else 0.0)


@dataclass(frozen=True)
class Targets:
    """What a run may change: its inputs, and these other columns, which the table has or the rules read."""

    schema: Schema
    columns: tuple[str, ...] = ()
    #: The names of the run's rules, which cannot be changed but may be mistaken for their limits.
    rules: tuple[str, ...] = ()

    def change_named(self, text: str) -> Change | None:
        """Return the change that a heading or a flag names, or None."""
        spelling = bare_spelling(text)
        if name := self.schema.named(spelling):
            return Change(name)
        if spelling == "demandfactor":
            return Change(DEMAND, FACTOR)
        stems = {kind: spelling.removesuffix(kind) for kind in (FACTOR, CHANGE) if spelling.endswith(kind)}
        # An input comes first, because an earlier run's results may have a column such as unit_cost_factor.
        for kind, stem in stems.items():
            if (name := self.schema.named(stem)) and not self.schema.inputs[name].choices:
                return Change(name, kind)
        for kind, stem in (*stems.items(), (SET, spelling)):
            if heading := next((each for each in self.columns if bare_spelling(each) == stem), None):
                return Change(heading, kind)
        return None

    def explain_unknown(self, text: str, also: Collection[str] = ()) -> str:
        """Say that a name is no change, and offer the nearest one, or the nearest of `also`."""
        if bare_spelling(text) in map(plain_spelling, self.rules):
            return f"{quoted(text)} is a rule; to change its limit, write a name in place of the number, and use that"
        numbers = [name for name, entry in self.schema.inputs.items() if not entry.choices]
        symbols = [entry.symbol for entry in self.schema.inputs.values() if entry.symbol]
        stems = [*numbers, *filter(self.schema.named, symbols), *self.columns]
        names = [*also, "demand_factor", *self.schema.inputs, *stems]
        names += [f"{stem}_{kind}" for stem in stems for kind in (FACTOR, CHANGE)]
        known = {plain_spelling(name): name for name in reversed(names)}
        known |= {plain_spelling(decision): limit for decision, limit in _FIXED_BY.items()}
        nearest = difflib.get_close_matches(bare_spelling(text), known, n=1, cutoff=0.7)
        hint = (
            f"did you mean {known[nearest[0]]}?"
            if nearest
            else "`perishopt batch --help all` lists the inputs"
        )
        return f"{quoted(text)} is not an input, a column of the items or a name in a rule; {hint}"


def percentage_problem(change: Change, entry: Input, typed: str, share: float) -> str | None:
    """Say why a percentage cannot be the amount of this change, if it cannot. `share` is 0.1 for 10%."""
    is_signed = typed.strip()[0] in "+-−"
    if change.kind != SET:
        return (
            f"{change.name} does not accept a percentage such as {quoted(typed)}, which could mean two things; "
            "give a plain number, such as a factor of 1.1 for 10% more"
        )
    if is_signed:
        return (
            f"{quoted(typed)} looks like a change of {label(entry.name)}, but would be read as its value; for "
            f"that change, give {entry.name}_factor={1 + share:g} to batch, in --vary or in a scenario"
        )
    return None if entry.may_be_percentage or not share else no_percentage(label(entry.name), typed)


class ChangedRows:
    """The inputs and the own columns of some rows, while changes are applied to them in turn."""

    def __init__(self, inputs: Mapping[str, np.ndarray], own: Mapping[str, Any], schema: Schema) -> None:
        self._inputs, self._own, self._schema = inputs, own, schema
        #: By target: its column, as the changes so far have left it.
        self._columns: dict[str, np.ndarray] = {}
        #: By target: the mask of the rows on which a change has done arithmetic.
        self._computed: dict[str, np.ndarray] = {}
        #: By row: why a change cannot be made.
        self.problems: dict[int, str] = {}
        #: By a sentence that says why: on how many rows a change had no effect.
        self.unused: Counter[str] = Counter()

    def apply(self, change: Change, rows: np.ndarray, amount: Any) -> None:
        """Apply a change at these positions. `amount` is one value, or one for each position."""
        if change.target == DEMAND:
            self._scale_demand(rows, amount)
            return
        column = self._column(change.target)
        if change.kind == SET:
            column[rows] = amount
            return
        before = column[rows]
        if np.isnan(before).any():
            before = np.where(np.isnan(before), self._implied(change.target)[rows], before)
            if count := int(np.isnan(before).sum()):
                self.unused[f"{change.name} is not used, as {change.target} is empty"] += count
        self._put(change.target, rows, before * amount if change.kind == FACTOR else before + amount)

    def columns(self) -> dict[str, np.ndarray]:
        """Return the changed columns. Products are rounded to 15 digits, so that 10 × 0.7 is exactly 7."""
        for target, rows in self._computed.items():
            column = self._columns[target]
            column[rows] = [float(f"{value:.15g}") + 0.0 for value in column[rows].tolist()]
        return self._columns

    def out_of_range(self) -> Iterator[tuple[int, Input, float]]:
        """Yield each row that the arithmetic has given a value which its input does not allow."""
        for target, rows in self._computed.items():
            if target in self._inputs or target in SHARED_LIMITS:
                entry, column = Change(target).entry(self._schema), self._columns[target]
                for row in np.flatnonzero(rows & ~entry.allows(column) & ~np.isnan(column)).tolist():
                    yield row, entry, column[row]

    def _column(self, target: str) -> np.ndarray:
        if target not in self._columns:
            is_input = target in self._inputs
            self._columns[target] = (
                self._inputs[target].copy() if is_input else np.array(self._own[target], float)
            )
        return self._columns[target]

    def _put(self, target: str, rows: np.ndarray, values: np.ndarray) -> None:
        column = self._column(target)
        column[rows] = values
        self._computed.setdefault(target, np.zeros(len(column), bool))[rows] = True

    @cached_property
    def _completed(self) -> Mapping[str, np.ndarray]:
        return self._schema.completed(self._inputs)

    def _implied(self, target: str) -> np.ndarray:
        """Return what an empty cell stands for: the input's default, or 0 where that is assumed, or else NaN."""
        empty = np.full(len(self._columns[target]), np.nan)
        if target not in self._inputs:
            return empty
        default = self._schema.inputs[target].default
        return np.where(self._completed[target] == 0, 0.0, empty if default is None else default)

    def _scale_demand(self, rows: np.ndarray, factor: Any) -> None:
        curves = self._columns.get(CURVE_INPUT, self._inputs.get(CURVE_INPUT))
        names = [DEFAULT_CURVE] * len(rows) if curves is None else curves[rows].tolist()
        for row, name, amount in zip(rows.tolist(), names, np.broadcast_to(factor, len(rows)), strict=True):
            if callable(name) and amount != 1:
                self.problems[row] = "demand_factor cannot scale your own demand curve; change a or b instead"
        # Only where b is itself a rate of sales, as on a straight line, does it grow with demand.
        is_rate = np.array([name in CURVES and CURVES[name].sensitivity_unit.time != 0 for name in names])
        for target, power in {**_DEMAND_POWERS, "price_sensitivity": is_rate.astype(float)}.items():
            if target in self._inputs:
                self._put(target, rows, self._column(target)[rows] * factor**power)


@dataclass(frozen=True)
class GridAxis:
    """The amounts that one change takes. A flag is an axis that sets its input to one value."""

    change: Change
    heading: str
    values: np.ndarray
    #: Where it came from, as the summary says it.
    origin: str = VARY

    @property
    def name(self) -> str:
        return self.change.name


def grid_size(axes: Sequence[GridAxis]) -> int:
    """Count the combinations of the axes' values."""
    return math.prod(len(axis.values) for axis in axes)


def grid_columns(axes: Sequence[GridAxis], points: np.ndarray) -> list[np.ndarray]:
    """Return each axis's value at the numbered points of the grid. The last axis changes fastest."""
    return [
        axis.values[points // grid_size(axes[position + 1 :]) % len(axis.values)]
        for position, axis in enumerate(axes)
    ]


def describe_points(axes: Sequence[GridAxis], points: np.ndarray) -> list[str]:
    """Put the numbered points of the grid into words, such as "unit_cost_factor=1.1, room_size=300"."""
    settings = [
        [f"{axis.heading}={value if isinstance(value, str) else format(value, '.15g')}" for value in values]
        for axis, values in zip(axes, grid_columns(axes, points), strict=True)
    ]
    return [", ".join(each) for each in zip(*settings, strict=True)]


def flag_axes(values: Mapping[str, object], schema: Schema, origin: str = "flags") -> list[GridAxis]:
    """Check the values of some input flags, and return an axis for each."""
    return [
        GridAxis(Change(name), name, _parse_values(Change(name), schema.inputs[name], [str(value)]), origin)
        for name, value in values.items()
    ]


def parse_vary(specifications: Sequence[str], targets: Targets) -> list[GridAxis]:
    """Parse texts of the forms NAME=A,B,C and NAME=START:STOP:COUNT."""
    axes: list[GridAxis] = []
    for specification in specifications:
        heading, equals, text = (part.strip() for part in specification.partition("="))
        if not (equals and text):
            raise InputError(f"--vary takes NAME=A,B,C or NAME=START:STOP:COUNT, not {quoted(specification)}")
        change = targets.change_named(heading)
        if change is None:
            raise InputError(f"--vary: {targets.explain_unknown(heading)}")
        if any(axis.change == change for axis in axes):
            raise InputError(f"--vary: {label(change.name)} is varied twice")
        entry = change.entry(targets.schema)
        if ":" in text and not entry.choices:
            values = _parse_range(change, entry, text, grid_size(axes))
        else:
            values = _parse_values(change, entry, text.split(","))
        if change.kind == SET and entry.lower >= 0 and text.startswith("+"):
            raise InputError(
                f"--vary: {quoted(text)} looks like a change of {label(entry.name)}, but would be read as its "
                f"value; to add to it, give {entry.name}_change={text}"
            )
        axes.append(
            GridAxis(change, heading if change.name in targets.schema.inputs else change.name, values)
        )
        _check_size(grid_size(axes))
    return axes


def refuse_percentage(entry: Input, text: str, change: Change | None = None) -> None:
    """Refuse a percentage that this input cannot be, and one with a sign, which reads as a relative change."""
    share = typed_number(text) if "%" in text else None
    if share and (problem := percentage_problem(change or Change(entry.name), entry, text, float(share))):
        raise InputError(problem)


def _check_size(points: int) -> None:
    if points > MAX_GRID_POINTS:
        raise InputError(f"--vary: the grid has at least {points:,} points; the limit is {MAX_GRID_POINTS:,}")


def _parse_range(change: Change, entry: Input, text: str, points_so_far: int) -> np.ndarray:
    *ends, count_text = (part.strip() for part in text.split(":"))
    # Python refuses to convert a text of thousands of digits, and any count that long is too large anyway.
    count = int(count_text) if count_text.isdecimal() and len(count_text) < 30 else 0
    if len(ends) != 2 or count < 2:
        raise InputError(f"--vary: a range is START:STOP:COUNT with a count of 2 or more, not {quoted(text)}")
    _check_size(points_so_far * count)
    # The steps are taken in decimals, so that 0:0.5:11 holds 0.15 and not 0.15000000000000002.
    start, stop = (Decimal(repr(end)) for end in _parse_values(change, entry, ends).tolist())
    return np.array([float(start + (stop - start) * step / (count - 1)) for step in range(count)])


def _parse_values(change: Change, entry: Input, texts: Sequence[str]) -> np.ndarray:
    """Parse the typed amounts of a change, and refuse one that `entry` does not allow."""
    values = [
        entry.word(text) if entry.choices else float(typed_number(text) or "nan") + 0.0 for text in texts
    ]
    for text, value in zip(texts, values, strict=True):
        if not entry.choices:
            refuse_percentage(entry, text, change)
        if value is None or not (entry.choices or entry.allows(value)):
            raise InputError(
                f"{label(entry.name)} must be {entry.requirement}, not {quoted(text)}"
                + advice(entry.name, value)
            )
    return np.array(values, dtype=object if entry.choices else float)

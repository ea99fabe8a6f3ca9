"""The statement of a plan: the rows' own models side by side, and the links between them.

    maximise     Σ weight · profit of a row  +  Σ worth · variable of the plan
    subject to   each kept row's own limits
                 lower ≤ Σ coefficient · (total of a term, or variable) + formula(variables) ≤ upper,  for each link

A term is a formula of one row, and its total runs over the rows that are kept. Whatever is not linear in the totals
is a formula of the plan's own variables, so that rows of one shape can share one compiled model.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np


class RowFormula(Protocol):
    """A term: a hashable formula of one row's parts, inputs and columns."""

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of the model's parts and inputs that it reads."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the statement's columns that it reads."""

    def formula(self, value_of: Callable[[str], Any]) -> Any:
        """Work out the term from the value of each name, which may be a Pyomo component or a number."""


@dataclass(frozen=True)
class ModelPart:
    """The term that is one part of a row's model, such as its price."""

    name: str
    columns = ()

    @property
    def parts(self) -> tuple[str, ...]:
        return (self.name,)

    def formula(self, value_of: Callable[[str], Any]) -> Any:
        return value_of(self.name)


PROFIT = ModelPart("profit")


class RowSum(NamedTuple):
    """The sum of a term over those of these rows that are kept."""

    term: RowFormula
    rows: np.ndarray


def part_of_row(name: str, row: int) -> RowSum:
    """Return one part of one row's model, as an operand of a link."""
    return RowSum(ModelPart(name), np.array([row]))


@dataclass(frozen=True, eq=False)
class PlanVariable:
    """A decision of the plan that belongs to no single row, such as a delivery's base cycle."""

    name: str
    #: Any row of the plan that it belongs to.
    row: int
    lower: float = -math.inf
    upper: float = math.inf
    #: Without a start, it starts where the links that hold it are just met.
    start: float = math.nan
    is_whole: bool = False


Operand = RowSum | PlanVariable


@dataclass(frozen=True, eq=False)
class Link:
    """One constraint: lower ≤ Σ coefficient · operand + formula(arguments) ≤ upper."""

    #: What a message calls it, such as a rule's name.
    name: str
    operands: Sequence[Operand] = ()
    coefficients: Sequence[float] = ()
    lower: float = 0.0
    upper: float = 0.0
    #: It is called with a list that has a value for each of the `arguments`, which are distinct.
    formula: Callable[[Sequence[Any]], Any] | None = None
    arguments: Sequence[PlanVariable] = ()
    #: The link holds only while some row of each of these is kept.
    needs: Sequence[np.ndarray] = ()
    #: True for an equation whose first operand, a term of one row with the coefficient 1, it sets to a level.
    pins: bool = False
    #: Which rows a message says that it is about, such as "store North".
    group: str = ""

    def rows(self) -> np.ndarray:
        """Return the rows that it ties together, perhaps with repeats."""
        operands = (*self.operands, *self.arguments)
        own = [each.rows if isinstance(each, RowSum) else np.array([each.row]) for each in operands]
        return np.concatenate([*own, *self.needs])


@dataclass
class PlanStatement:
    """All that ties some rows together. Each array has an entry for each row."""

    #: What a row's profit counts for in the objective.
    weights: np.ndarray
    #: The rows that may not be left out, and those that may not be kept.
    must_stay: np.ndarray
    stays_out: np.ndarray
    #: Rows with the same number here are kept or left out together.
    units: np.ndarray
    links: list[Link] = field(default_factory=list)
    #: Each variable of the plan, with what a unit of it adds to the objective.
    variables: dict[PlanVariable, float] = field(default_factory=dict)
    #: The numbers that the terms read.
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    #: The inputs that links decide, each with the size of a usual change in it; NaN on a row where it stays an input.
    freed: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of_unlinked_rows(cls, size: int) -> Self:
        """Return the statement of so many rows with nothing between them."""
        return cls(np.ones(size), np.zeros(size, dtype=bool), np.zeros(size, dtype=bool), np.arange(size))

    @property
    def size(self) -> int:
        return len(self.weights)

    def copy(self) -> Self:
        """Return a statement that can be added to without changing this one."""
        return replace(self, **{name: part.copy() for name, part in vars(self).items()})

    def add_variable(self, name: str, row: int, worth: float = 0.0, **details: Any) -> PlanVariable:
        """Add a variable of the plan, with the `details` of `PlanVariable`."""
        variable = PlanVariable(name, int(row), **details)
        self.variables[variable] = worth
        return variable

    def add_link(self, name: str, *details: Any, **named_details: Any) -> Link:
        """Add a link, with the fields of `Link`."""
        self.links.append(Link(name, *details, **named_details))
        return self.links[-1]

    def as_variable(self, name: str, operand: Operand, row: int) -> PlanVariable:
        """Return a variable that equals the operand, so that a link's formula can take it."""
        if isinstance(operand, PlanVariable):
            return operand
        variable = self.add_variable(f"{name} total", row)
        self.add_link(name, (operand, variable), (1.0, -1.0))
        return variable

    def make_same(self, name: str, term: RowFormula, rows: np.ndarray, group: str = "") -> list[Link]:
        """Make a term equal on the kept rows, and return the link of each row."""
        level = self.add_variable(name, rows[0])
        return [
            self.add_link(name, (RowSum(term, row), level), (1.0, -1.0), needs=(row,), pins=True, group=group)
            for row in rows[:, None]
        ]

    def hold(self, name: str, term: RowFormula, rows: np.ndarray, level: float) -> None:
        """Hold a term at a given level on each of these rows."""
        for row in rows[:, None]:
            self.add_link(name, (RowSum(term, row),), (1.0,), level, level, needs=(row,), pins=True)

    def restricted(self, rows: np.ndarray, links: np.ndarray, variables: np.ndarray) -> "PlanStatement":
        """Return the statement of some rows, with those of its links and variables, given by position."""
        position = np.full(self.size, -1)
        position[rows] = np.arange(rows.size)
        listed = list(self.variables)
        moved = {
            each: replace(each, row=int(position[each.row])) for each in map(listed.__getitem__, variables)
        }

        def renumbered(operand: Operand) -> Operand:
            if isinstance(operand, PlanVariable):
                return moved[operand]
            return RowSum(operand.term, position[operand.rows])

        return PlanStatement(
            self.weights[rows],
            self.must_stay[rows],
            self.stays_out[rows],
            self.units[rows],
            [
                replace(
                    link,
                    operands=[renumbered(each) for each in link.operands],
                    arguments=[moved[each] for each in link.arguments],
                    needs=[position[each] for each in link.needs],
                )
                for link in map(self.links.__getitem__, links)
            ],
            {new: self.variables[old] for old, new in moved.items()},
            {name: column[rows] for name, column in self.columns.items()},
            {name: sizes[rows] for name, sizes in self.freed.items()},
        )

"""The columns of a run."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Self

from formulations.schema import Schema
from runners.io.tables.conversion import Units
from runners.io.tables.grid import GridAxis
from runners.io.tables.headers import number_inputs, prefixed
from runners.io.tables.needs import RANDOM_DEMAND_INPUTS
from runners.io.tables.time_column import TIME_UNIT
from runners.results import RENAMED_PREFIX


@dataclass(frozen=True)
class Layout:
    """All that a worker needs to turn a block of cells into checked rows."""

    schema: Schema
    #: The headings as messages name them.
    header: list[str]
    place: str
    #: By input: the position of its column.
    inputs: dict[str, int]
    #: The columns that the command line adds. Every row is crossed with their grid.
    axes: list[GridAxis]
    #: By position: the name of each column that goes to the output.
    kept: dict[int, str] = field(default_factory=dict)
    style: str = "point"
    #: The positions of the columns in which 8 means 8%.
    hundredths: frozenset[int] = frozenset()
    #: Whether this is a delimited file of ours, with its formulas escaped.
    is_escaped: bool = False
    units: Units = field(default_factory=Units)
    #: The inputs that would add result columns, but are empty in every row.
    empty_inputs: frozenset[str] = frozenset()
    #: The user's own columns that are named like a result which we added later. They keep their names.
    own_result_names: frozenset[str] = frozenset()
    #: The rows after crossing. An upper bound, since empty rows count.
    rows: int = 0

    @property
    def numbers(self) -> dict[str, int]:
        return number_inputs(self.inputs, self.schema)

    @property
    def input_names(self) -> list[str]:
        return [*self.inputs, *(axis.name for axis in self.axes)]

    @property
    def filled_inputs(self) -> set[str]:
        """The built-in inputs that some row may fill."""
        return set(self.input_names) - self.empty_inputs - self.schema.own_names

    @property
    def may_hold_shops(self) -> bool:
        """Whether some row's demand may be random."""
        return bool(self.filled_inputs & RANDOM_DEMAND_INPUTS)

    @property
    def output_names(self) -> list[str]:
        """The columns that come before the results."""
        adds_unit = self.units.is_restated and not self.units.time_column
        return [*self.kept.values(), *(axis.heading for axis in self.axes), *[TIME_UNIT] * adds_unit]

    @property
    def needless_results(self) -> set[str]:
        """The result columns that only `empty_inputs` would add."""
        names = set(self.input_names)
        return set(self.schema.results(names)) - set(self.schema.results(names - self.empty_inputs))

    def result_heading(self, name: str, results: Collection[str]) -> str:
        """Return the heading of one of the `results`, which gives way if it is newer than a user's column."""
        gives_way = name in self.own_result_names and RENAMED_PREFIX + name not in results
        return RENAMED_PREFIX + name if gives_way else name

    def avoiding(self, results: Collection[str]) -> Self:
        """With a prefix on each of the user's columns that is named like one of these."""
        results = {self.result_heading(name, results) for name in results}
        taken = {*results, *self.output_names}
        kept = {at: prefixed(name, taken) if name in results else name for at, name in self.kept.items()}
        return replace(self, kept=kept)

"""The columns of a run: where each input comes from, what changes it, and what the output calls it."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from formulations.schema import Schema
from formulations.variations.random_demand import may_have_random_demand
from runners.io.tables.changes import SET, VARY, Change, GridAxis, describe_points, grid_size
from runners.io.tables.conversion import TIME_UNIT, Units
from runners.io.tables.headers import number_inputs, prefixed
from runners.io.tables.scenarios import PROBABILITY, SCENARIO, ScenarioTable
from runners.results import MONEY_PREFIX, RENAMED_PREFIX

if TYPE_CHECKING:
    from runners.rules.single_rows import RowRules


@dataclass(frozen=True)
class Layout:
    """All that a worker needs to turn a block of cells into checked rows."""

    schema: Schema
    #: The headings, as messages name them.
    header: list[str]
    #: What messages call a row, such as "line".
    place: str
    #: By input: the position of its column.
    inputs: dict[str, int]
    #: The columns that the command line adds. Every row is crossed with their grid.
    axes: list[GridAxis]
    #: Every row is crossed with these too.
    scenarios: ScenarioTable | None = None
    #: By heading: the position of each of the user's own columns that a rule, a scenario or a plan may read.
    own_columns: dict[str, int] = field(default_factory=dict)
    #: The names that a rule, a `where` or a plan does read, in plain spelling.
    read_names: frozenset[str] = frozenset()
    #: The position of a column `scenario` that the user made.
    own_scenarios: int | None = None
    #: The rules that hold for each row alone.
    row_rules: "RowRules | None" = None
    #: Whether the rows are planned together.
    is_linked: bool = False
    #: By position: the name of each column that goes to the output.
    kept: dict[int, str] = field(default_factory=dict)
    #: The decimal mark: "point" or "comma".
    style: str = "point"
    #: The positions of the columns in which 8 means 8%.
    hundredths: frozenset[int] = frozenset()
    #: Whether this is a delimited file that we wrote, with its formulas escaped.
    is_escaped: bool = False
    units: Units = field(default_factory=Units)
    #: The inputs that would add result columns, but are empty in every row.
    empty_inputs: frozenset[str] = frozenset()
    #: The user's own columns that are named like a result which we added later. They keep their names.
    own_result_names: frozenset[str] = frozenset()
    #: The number of rows after crossing. It is an upper bound, since empty rows count.
    rows: int = 0

    @property
    def numbers(self) -> dict[str, int]:
        """The position of each input's column that holds numbers."""
        return number_inputs(self.inputs, self.schema)

    @property
    def input_names(self) -> list[str]:
        """The inputs that have a column or a flag."""
        return [*self.inputs, *(axis.name for axis in self.axes if axis.name in self.schema.inputs)]

    @property
    def filled_inputs(self) -> set[str]:
        """The built-in inputs that some row may fill."""
        return set(self.input_names) - self.empty_inputs - self.schema.own_names

    @property
    def may_hold_shops(self) -> bool:
        """Whether some row's demand may be random."""
        return may_have_random_demand(self.filled_inputs)

    @property
    def copies(self) -> int:
        """How many rows each row of the table becomes: one for each scenario and point of the grid."""
        return grid_size(self.axes) * (len(self.scenarios.names) if self.scenarios else 1)

    @property
    def varied(self) -> list[GridAxis]:
        """The axes that come from `--vary`."""
        return [axis for axis in self.axes if axis.origin == VARY]

    @property
    def changes(self) -> list[Change]:
        """The changes that are made after the cells, the flags and the grid have given each column its values."""
        relative = [axis.change for axis in self.axes if axis.change.kind != SET]
        return [*(self.scenarios.changes if self.scenarios else ()), *relative]

    @property
    def changed_names(self) -> set[str]:
        """The inputs and own columns that those changes may alter."""
        return {target for change in self.changes for target in change.targets}

    @property
    def scenario_headings(self) -> list[str]:
        """The columns that say which scenario a row is of. A grid over inputs alone needs none."""
        if self.scenarios:
            return [SCENARIO, RENAMED_PREFIX + PROBABILITY if PROBABILITY in self.inputs else PROBABILITY]
        return [SCENARIO] if any(axis.name not in self.schema.inputs for axis in self.varied) else []

    @property
    def added_names(self) -> list[str]:
        """The columns that the run writes between the table's own and the results."""
        names = [*self.scenario_headings, *(axis.heading for axis in self.axes)]
        return [*names, TIME_UNIT] if self.units.is_restated and not self.units.time_column else names

    @property
    def output_names(self) -> list[str]:
        """The columns that come before the results."""
        return [*self.kept.values(), *self.added_names]

    @property
    def needless_results(self) -> set[str]:
        """The result columns that only `empty_inputs` would add."""
        names = set(self.input_names)
        return set(self.schema.results(names)) - set(self.schema.results(names - self.empty_inputs))

    def describe_copies(self, scenario: np.ndarray, point: np.ndarray, own: list[str] | None) -> list[str]:
        """Put each row's scenario and point of the grid into words, such as "heat, room_size=300".

        `own` holds the cells of the user's own column `scenario`, which come first.
        """
        parts = [own] if own else []
        if self.scenarios:
            parts.append(np.array(self.scenarios.names, dtype=object)[scenario].tolist())
        if self.varied:
            points, inverse = np.unique(point, return_inverse=True)
            parts.append(np.array(describe_points(self.varied, points), dtype=object)[inverse].tolist())
        return [", ".join(filter(None, words)) for words in zip(*parts, strict=True)]

    def result_heading(self, name: str, results: Collection[str]) -> str:
        """Return the heading of one of the `results`, which gives way if it is newer than a user's column."""
        if name.startswith(MONEY_PREFIX):
            return "money_" + name.removeprefix(MONEY_PREFIX)
        gives_way = name in self.own_result_names and RENAMED_PREFIX + name not in results
        return RENAMED_PREFIX + name if gives_way else name

    def avoiding(self, results: Collection[str]) -> Self:
        """Return the layout with a prefix on each of the user's columns that is named like one of the results."""
        results = {self.result_heading(name, results) for name in results}
        taken = {*results, *self.output_names}
        kept = {at: prefixed(name, taken) if name in results else name for at, name in self.kept.items()}
        return replace(self, kept=kept)

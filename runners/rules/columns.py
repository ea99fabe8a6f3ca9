"""Look up the items' columns by the names in a rule, and pick or group rows by them."""

import difflib
import math
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any, Self

import numpy as np

from formulations import InputError
from formulations.curves import CURVES
from formulations.formulation import Formulation, by_formulation
from formulations.inputs import DEFAULT_CURVE, plain_spelling
from formulations.schema import Schema
from formulations.values import Values
from runners.rules.syntax import ARITHMETIC, COMPARISONS, FUNCTIONS, Node, Source, evaluate, parse

_YES, _NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0", "")
#: Decimals that are meant to be equal, such as 0.1 + 0.2 and 0.3, differ by less than this share.
ROUNDING = 1e-12


class ItemColumns:
    """The columns of some rows of items: the user's own, and the inputs under their full names.

    `cells` holds floats or text by heading, with NaN for an empty cell. `inputs` holds the checked inputs, which
    are completed here as the model completes them. `name_row` says what a message calls a position.
    """

    def __init__(
        self,
        cells: Mapping[Any, Any],
        inputs: Mapping[str, np.ndarray],
        schema: Schema,
        name_row: Callable[[int], str] = lambda row: f"row {row + 1}",
    ) -> None:
        self._cells = {str(heading): column for heading, column in cells.items()}
        self._typed_inputs, self._schema = inputs, schema
        self.name_row = name_row
        self.size = len(next(iter([*inputs.values(), *cells.values()]), ()))
        self._numbers: dict[str, np.ndarray] = {}
        self._labels: dict[str, np.ndarray] = {}

    @cached_property
    def _inputs(self) -> Values:
        return self._schema.completed(self._typed_inputs)

    @property
    def names(self) -> list[str]:
        """The headings, and the inputs that the rows have or that have a default."""
        defaults = [name for name, entry in self._schema.inputs.items() if entry.default is not None]
        return list(dict.fromkeys([*self._cells, *self._inputs, *defaults]))

    def find(self, name: str) -> str | None:
        """Return the column that a name means: an input by its name or symbol, or a heading in any case."""
        known = self._schema.named(name)
        if known in self._typed_inputs:
            return known
        if name in self._cells:
            return name
        alike = [heading for heading in self._cells if plain_spelling(heading) == plain_spelling(name)]
        if len(alike) == 1:
            return alike[0]
        return known if known in self.names else None

    def is_input(self, name: str) -> bool:
        """Return whether a column that `find` gave is an input, and not one of the user's own."""
        return name in self._typed_inputs or name not in self._cells

    def require(self, node: Node, source: Source, also: Iterable[str] = (), hint: str = "") -> str:
        """Return the column that a node names, or raise an error that offers the nearest of these and `also`."""
        if found := self.find(node.value):
            return found
        raise source.error(unknown_name(node.value, [*also, *self.names]) + hint, node.position)

    def cells(self, name: str) -> Any:
        """Return a column's cells, with an input's default where it is empty."""
        if not self.is_input(name):
            return self._cells[name]
        default = self._schema.inputs[name].default
        return self._inputs[name] if default is None else self._inputs.otherwise(name, default)

    def numbers(self, name: str) -> np.ndarray:
        """Return a column as floats, with NaN for a cell that is empty or is not a number."""
        if name not in self._numbers:
            cells = self.cells(name)
            if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiub":
                self._numbers[name] = cells.astype(float)
            else:
                self._numbers[name] = np.array([_as_number(cell) for cell in cells], dtype=float)
        return self._numbers[name]

    def not_numbers(self, name: str) -> np.ndarray:
        """Return which cells of a column are filled, but not with a finite number."""
        wrong = ~np.isfinite(self.numbers(name))
        cells = self.cells(name)
        wrong[wrong] = [_as_text(cells[row]) != "" for row in np.flatnonzero(wrong).tolist()]
        return wrong

    def labels(self, name: str) -> np.ndarray:
        """Return a column as texts to compare, without regard to case or to spaces at the ends."""
        if name not in self._labels:
            self._labels[name] = np.array([_label(cell) for cell in self.cells(name)], dtype=object)
        return self._labels[name]

    def groups(self, names: Sequence[str], rows: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Group rows by the values in some columns. A row with an empty cell there belongs to no group.

        Returns the positions in each group, under a label such as "store North, zone chilled".
        """
        rows = np.arange(self.size) if rows is None else rows
        if not names:
            return {"": rows}
        members = defaultdict(list)
        keys = zip(*(self.labels(name)[rows].tolist() for name in names), strict=True)
        for row, key in zip(rows.tolist(), keys, strict=True):
            if all(key):
                members[key].append(row)
        cells = {name: self.cells(name) for name in names}
        return {
            ", ".join(f"{name} {_as_text(cells[name][group[0]])}" for name in names): np.array(group)
            for group in members.values()
        }

    def subset(self, rows: np.ndarray) -> "ItemColumns":
        """Return the columns of some of the rows, which messages still call by their own names."""
        cells = {heading: np.asarray(column, dtype=object)[rows] for heading, column in self._cells.items()}
        inputs = {name: column[rows] for name, column in self._typed_inputs.items()}
        return ItemColumns(cells, inputs, self._schema, lambda row: self.name_row(int(rows[row])))

    def model_parts(self) -> Iterator[tuple[np.ndarray, frozenset[str]]]:
        """Yield the rows that share each model, with the names of that model's parts."""
        for rows, formulation in by_formulation(self._schema, self._inputs):
            if isinstance(formulation, Formulation):
                yield rows, parts_of(formulation)


@lru_cache(maxsize=256)
def parts_of(formulation: Formulation) -> frozenset[str]:
    """Return the names that a rule may take from a model: its variables and named formulas, and the profit."""
    from pyomo.core import Expression, Objective, Var  # Pyomo is slow to load, and `where` needs none of it.

    from formulations.model import assemble

    model = assemble(formulation, formulation.regimes[0]).model
    components = model.component_objects((Var, Expression, Objective), descend_into=False)
    return frozenset(each.local_name for each in components if not each.local_name.startswith("_"))


def paper_parts() -> frozenset[str]:
    """Return the names of the parts that the paper's model has."""
    return parts_of(Formulation(CURVES[DEFAULT_CURVE]))


def unknown_name(name: str, known: Iterable[str]) -> str:
    """Say that a name is unknown, and offer the nearest known one."""
    by_spelling = {plain_spelling(each): each for each in reversed(list(known))}
    nearest = difflib.get_close_matches(plain_spelling(name), by_spelling, n=1, cutoff=0.4)
    if not nearest:
        return f"nothing is called {name}"
    meant = by_spelling[nearest[0]]
    return f"nothing is called {name}; the nearest name is {meant if meant.isidentifier() else f'`{meant}`'}"


@dataclass(frozen=True)
class RowFilter:
    """A test of a row's columns, as in `where` and in x[condition]."""

    tree: Node
    source: Source

    @classmethod
    def parse(cls, text: str, place: str) -> Self:
        """Parse a condition. `place` says where it stands, for messages."""
        source = Source(text, place)
        return cls(parse(source), source)

    def picks(self, columns: ItemColumns) -> np.ndarray:
        """Return the mask of the rows that meet the condition. An empty cell equals only ''."""
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._test(self.tree, columns), columns.size).copy()

    def no_row_error(self) -> InputError:
        """Return the error for a condition that no row of the whole table meets."""
        return self.source.error(f"{self.tree} picks no row", self.tree.position)

    def _test(self, node: Node, columns: ItemColumns) -> Any:
        if node.kind in ("and", "or"):
            combine = np.logical_and if node.kind == "and" else np.logical_or
            return reduce(combine, (self._test(arg, columns) for arg in node.args))
        if node.kind == "not":
            return np.logical_not(self._test(node.args[0], columns))
        if node.kind in ("in", "not in"):
            subject, listed = node.args
            choices = listed.args if listed.kind == "list" else (listed,)
            found = reduce(np.logical_or, (self._compare("==", subject, each, columns) for each in choices))
            return found if node.kind == "in" else np.logical_not(found)
        if node.kind in COMPARISONS:
            return self._compare(node.kind, node.args[0], node.args[1], columns)
        if node.kind in ("name", "column"):
            return self._yes_or_no(node, columns)
        if node.kind == "list":
            raise self.source.error(
                "join conditions with and, and write a decimal with a point", node.position
            )
        raise self.source.error("a condition compares a column, as in zone == 'chilled'", node.position)

    def _yes_or_no(self, node: Node, columns: ItemColumns) -> np.ndarray:
        labels = columns.labels(
            columns.require(node, self.source, hint=" (write a test, as in zone == 'chilled')")
        )
        if not set(labels.tolist()) <= {*_YES, *_NO}:
            problem = f"{node} holds more than yes and no, so compare it with a value"
            raise self.source.error(problem, node.position)
        return np.isin(labels, _YES)

    def _compare(self, sign: str, left: Node, right: Node, columns: ItemColumns) -> Any:
        if _is_truth_value(right, columns) and sign in ("==", "!=") and left.kind in ("name", "column"):
            return COMPARISONS[sign](self._yes_or_no(left, columns), right.value.lower() in _YES)
        if sign in ("==", "!=") and all(side.kind in ("text", "name", "column") for side in (left, right)):
            return COMPARISONS[sign](self._labels(left, columns), self._labels(right, columns))
        # A column of codes may hold both 12 and 'A7', so a test for equality must not refuse text.
        strict = sign not in ("==", "!=")
        first, second = (self._numbers(side, columns, strict) for side in (left, right))
        is_equal = np.isclose(first, second, rtol=ROUNDING, atol=0)
        return np.where(is_equal, sign in ("==", "<=", ">="), COMPARISONS[sign](first, second))

    def _labels(self, node: Node, columns: ItemColumns) -> Any:
        if node.kind == "text":
            return _label(node.value)
        hint = f" (if it is a value, write '{node.value}' in quotes)"
        return columns.labels(columns.require(node, self.source, hint=hint))

    def _numbers(self, formula: Node, columns: ItemColumns, strict: bool) -> Any:
        def value_of(node: Node) -> np.ndarray:
            if node.kind not in ("name", "column"):
                allowed = f"columns, numbers, {', '.join([*ARITHMETIC][:-1])}, {', '.join(FUNCTIONS)}"
                raise self.source.error(f"a comparison of numbers takes only {allowed}", node.position)
            name = columns.require(node, self.source)
            if strict and (wrong := columns.not_numbers(name)).any():
                raise self.source.error(not_a_number(columns, name, int(wrong.argmax())), node.position)
            return columns.numbers(name)

        return evaluate(formula, value_of)


def not_a_number(columns: ItemColumns, name: str, row: int) -> str:
    """Say that a cell is not a number."""
    return f"{name} must be a number, but {columns.name_row(row)} has {_as_text(columns.cells(name)[row])!r}"


def _is_truth_value(node: Node, columns: ItemColumns) -> bool:
    is_word = node.kind == "name" and node.value.lower() in ("true", "false", "yes", "no")
    return is_word and not columns.find(node.value)


def _as_number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return math.nan


def _as_text(cell: Any) -> str:
    if isinstance(cell, float | np.floating):
        return "" if math.isnan(cell) else f"{cell:.15g}"
    # pandas has its own markers for an empty cell, which are told by name so that it need not be loaded.
    return "" if cell is None or type(cell).__name__ in ("NAType", "NaTType") else str(cell).strip()


def _label(cell: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", _as_text(cell)).casefold().split())

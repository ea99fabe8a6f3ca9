"""The rows of a table, sorted into items that share a model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from formulations import InputError
from formulations.columns import Items, implied, in_parts
from formulations.formulation import by_formulation
from formulations.limits import LIMITS
from formulations.schema import Schema
from formulations.values import Values
from runners.engine import messages
from runners.engine.answers import Answers
from runners.engine.exactness import NODE_FACTORS, inexact
from runners.engine.search.rounds import STARTS
from runners.engine.strategies import strategy_for
from runners.nlp.compile.edits import edited
from runners.nlp.functions import COMPILING
from runners.options import Options

Records = Sequence[Mapping[Any, Any]] | None
#: A search tries dozens of points for each item at once, so this bounds its memory.
_MOST_ROWS, _MOST_GROUPS = 4096, 32


class Group(NamedTuple):
    rows: np.ndarray
    items: Items | InputError
    #: Where `customize` only took policies away from a model with a certificate: the items without it.
    unedited: Items | None = None


class Refinement:
    """The groups of a table, and then, with more nodes, the rows whose answers `checked` did not confirm."""

    def __init__(
        self,
        schema: Schema,
        values: Values,
        options: Options,
        records: Records,
        only: np.ndarray | None = None,
    ) -> None:
        self._table = schema, values, options, records
        self._pending = values.everywhere if only is None else only

    def __iter__(self) -> Iterator[list[Group]]:
        """So many groups at a time as can be searched together."""
        for node_factor in NODE_FACTORS:
            only, self._pending = self._pending, np.zeros_like(self._pending)
            if not only.any():
                return
            batch: list[Group] = []
            for group in groups_of(*self._table, node_factor, only):
                if len(batch) == _MOST_GROUPS or sum(each.rows.size for each in (*batch, group)) > _MOST_ROWS:
                    yield batch
                    batch = []
                batch.append(group)
            yield batch

    def checked(self, rows: np.ndarray, items: Items, answers: Answers) -> Answers:
        refuted = inexact(items, answers)
        answers.withdraw(refuted, messages.INEXACT)
        self._pending[rows] = refuted
        if items.formulation.variations:
            self._pending[rows] |= answers.message == messages.UNRELIABLE
        return answers


def groups_of(
    schema: Schema,
    values: Values,
    options: Options,
    records: Records,
    node_factor: int = 1,
    only: np.ndarray | None = None,
) -> Iterator[Group]:
    """`values` are completed, and `only` is a mask."""
    typed = values.typed
    marks = {
        implied(name): 1.0 * (values[name] != typed[name])
        for name in values.keys() & LIMITS.keys()
        if values[name] is not typed[name]
    }
    if options.starts:
        marks[STARTS] = np.full(values.size, float(options.starts))
    for alike, formulation in by_formulation(schema, values):
        alike = alike if only is None else alike[only[alike]]
        if isinstance(formulation, InputError):
            yield Group(alike, formulation)
            continue
        for rows in in_parts(alike, _MOST_ROWS):
            numbers = {name: column[rows] for name, column in values.items() if column.dtype != object}
            items = Items.from_columns(replace(formulation, node_factor=node_factor), numbers)
            items = items.replace(**{name: mark[rows] for name, mark in marks.items()})
            if options.customize is None:
                yield Group(rows, items)
            else:
                yield from _customized(rows, items, options.customize, records)


def _customized(
    rows: np.ndarray, items: Items, customize: Callable[[Any], object], records: Records
) -> Iterator[Group]:
    """Rows whose edited models have one shape are solved together."""
    by_shape: dict[Any, dict[int, dict[str, float]]] = {}
    table = np.array(list(items.values.values())).T.tolist()
    for index, row in enumerate(rows.tolist()):
        numbers = dict(zip(items.values, table[index], strict=True))
        with COMPILING:
            edit = edited(items.formulation, numbers, customize, records[row] if records else {})
        by_shape.setdefault((edit.statements, edit.only_restricts), {})[index] = edit.values
    for (statements, only_restricts), edits in by_shape.items():
        which = np.array(list(edits))
        names = dict.fromkeys(name for each in edits.values() for name in each)
        plain = items[which].replace(
            **{name: np.array([each.get(name, np.nan) for each in edits.values()]) for name in names}
        )
        customized = Items(replace(items.formulation, edited=statements), plain.values)
        keeps_proof = only_restricts and strategy_for(items.formulation).proves
        yield Group(rows[which], customized, plain if keeps_proof else None)

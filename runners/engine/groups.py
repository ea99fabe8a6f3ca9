"""Sort the rows of a table into groups that share a model, after the user's `customize` has edited each row's."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from formulations import InputError
from formulations.columns import Items, implied, in_parts
from formulations.formulation import by_formulation
from formulations.limits import LIMITS
from formulations.model import SCENARIOS
from formulations.schema import Schema
from formulations.values import Values
from runners.engine.answers import Answers
from runners.engine.compiled import evaluate, regimes_of, settings_of, with_settings
from runners.engine.instance import condition_bounds
from runners.nlp.compile.edits import customize_row
from runners.nlp.functions import COMPILING
from runners.options import Options

#: The user's own rows, which `customize` sees as `model.row`.
Records = Sequence[Mapping[Any, Any]] | None
#: A search tries dozens of points for each item at once, so this bounds its memory.
MOST_ROWS = 4096
#: A user's model is searched from many starts on every row. So few rows at once cost no time, and keep memory flat.
MOST_CUSTOMIZED_ROWS = 256


def group_rows(
    schema: Schema, values: Values, options: Options, records: Records, only: np.ndarray, node_factor: int = 1
) -> Iterator[tuple[np.ndarray, Items | InputError]]:
    """Yield the positions of the rows that share each model, with their items or with why they have no model.

    `values` are the completed inputs, and `only` is the mask of the rows that are wanted.
    """
    typed = values.typed
    marks = {
        implied(name): 1.0 * (values[name] != typed[name])
        for name in values.keys() & LIMITS.keys()
        if values[name] is not typed[name]
    }
    for alike, formulation in by_formulation(schema, values):
        alike = alike[only[alike]]
        if isinstance(formulation, InputError):
            yield alike, formulation
            continue
        for rows in in_parts(alike, MOST_ROWS if options.customize is None else MOST_CUSTOMIZED_ROWS):
            numbers = {name: column[rows] for name, column in values.items() if column.dtype != object}
            items = Items.from_columns(replace(formulation, node_factor=node_factor), numbers)
            items = items.replace(**{name: mark[rows] for name, mark in marks.items()})
            items = with_settings(items, starts=options.starts)
            if options.customize is None:
                yield rows, items
            else:
                yield from _customize(rows, items, options.customize, records)


def _customize(
    rows: np.ndarray, items: Items, customize: Callable[[Any], object], records: Records
) -> Iterator[tuple[np.ndarray, Items]]:
    """Run the user's function on each row, and group the rows whose edited models differ only in their numbers."""
    by_shape: dict[Any, dict[int, dict[str, float]]] = {}
    table = np.array(list(items.values.values())).T.tolist()
    for index, row in enumerate(rows.tolist()):
        numbers = dict(zip(items.values, table[index], strict=True))
        with COMPILING:
            edit = customize_row(items.formulation, numbers, customize, records[row] if records else {})
        by_shape.setdefault((edit.statements, edit.only_restricts), {})[index] = edit.values
    for (regimes, restricts), edits in by_shape.items():
        which = np.array(list(edits))
        names = dict.fromkeys(name for each in edits.values() for name in each)
        numbers = {name: np.array([each.get(name, np.nan) for each in edits.values()]) for name in names}
        formulation = replace(items.formulation, edited=regimes)
        yield (
            rows[which],
            with_settings(items[which].replace(**numbers), formulation, edits_only_restrict=restricts),
        )


def without_restrictions(items: Items) -> Items | None:
    """Return the items in the paper's model, if all that was added to that model are constraints, or else None."""
    formulation = items.formulation
    if formulation.is_paper or not all(each.only_restricts for each in formulation.variations):
        return None
    if formulation.edited and not settings_of(items).edits_only_restrict:
        return None
    if len(regimes_of(items)) != len(SCENARIOS):
        return None
    return with_settings(items, replace(formulation, variations=(), words=(), numbers=(), edited=()))


def meet_restrictions(restricted: Items, answers: Answers) -> np.ndarray:
    """Return which `answers` of the paper's model also hold for the items with further constraints.

    Constraints can only take policies away, so a best policy that meets them is still the best, and keeps its proof.
    A scenario's policy that does not meet them is removed from `answers`.
    """
    stands = (answers.regime == 0) & ((answers.status == "infeasible") | (answers.status == "unprofitable"))
    for scenario in SCENARIOS:
        price, t1, T, _ = answers.by_scenario[:, scenario - 1].T
        x = np.array([price, t1 - restricted.t_d * (scenario == 1), T - t1])
        keys = tuple(each.key for each in regimes_of(restricted)[scenario - 1].conditions if each.name)
        allowed, bounds = np.ones(len(restricted), dtype=bool), condition_bounds(restricted, scenario)
        for key, level in evaluate(restricted, scenario, x, keys).items() if keys else ():
            allowed &= (level > bounds[key][0]) & (level < bounds[key][1])
        answers.by_scenario[~allowed, scenario - 1] = np.nan
        stands |= allowed & (answers.regime == scenario)
    return stands

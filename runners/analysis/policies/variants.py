"""Copies of one item with some inputs changed, solved in one call."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from formulations import InputError, Item
from formulations.columns import Items
from formulations.formulation import Regime
from formulations.inputs import label
from formulations.item import as_columns
from formulations.schema import schema_for
from runners.analysis.policies.policy import is_shop
from runners.engine.groups import groups_of
from runners.engine.rows import place
from runners.options import Options
from runners.results import Columns, blank_column, blank_columns
from runners.solving import solve_inputs

#: What solving an item without one of its limits may raise, as where `customize` reads that limit.
ERRORS_WITHOUT_LIMIT = (InputError, AttributeError, KeyError)
Customize = Callable[[Any], object] | None


def solve_variants(
    item: Item,
    columns: Mapping[str, np.ndarray],
    customize: Customize = None,
    *,
    cross_check: bool = False,
    simulation: bool = True,
) -> Columns:
    """The result columns. A copy with an input that was pushed out of its range, or into a conflict, is `invalid`."""
    schema, size = schema_for(item.variations), len(next(iter(columns.values())))
    results = blank_columns(size, columns)
    results |= {name: blank_column(name, size) for name in schema.results(columns)}
    problems = {row: "; ".join(found) for row, found in schema.conflicts(columns).items()}
    for name, column in columns.items():
        if column.dtype != object:
            wrong = np.flatnonzero(~schema.inputs[name].allows(column) & ~np.isnan(column)).tolist()
            problems |= dict.fromkeys(wrong, f"{label(name)} must be {schema.inputs[name].requirement}")
    for row, problem in problems.items():
        results["status"][row], results["message"][row] = "invalid", problem
    rows = np.flatnonzero(results["status"] == "")
    if rows.size:
        valid = {name: column[rows] for name, column in columns.items()}
        options = Options(
            cross_check=cross_check, customize=customize, variations=item.variations, simulation=simulation
        )
        place(results, rows, solve_inputs(valid, options, _records(valid) if customize else None))
    return results


def variant_groups(
    item: Item,
    columns: Mapping[str, np.ndarray],
    customize: Customize,
    node_factor: int = 1,
    only: np.ndarray | None = None,
) -> Iterator[tuple[np.ndarray, Items]]:
    """The copies that have a model, by that model."""
    schema, options = schema_for(item.variations), Options(customize=customize)
    records = _records(columns) if customize else None
    for rows, items, _ in groups_of(schema, schema.completed(columns), options, records, node_factor, only):
        if isinstance(items, Items):
            yield rows, items


def model_of(item: Item, customize: Customize, node_factor: int = 1) -> Items:
    """The item as the engine takes it, after the user's edits."""
    plain = Items.from_item(item)
    if customize is None and node_factor == 1:
        return plain
    return next(variant_groups(item, as_columns(item.to_dict()), customize, node_factor))[1]


def regime_text(items: Items, regime: Regime) -> str:
    formulation = items.formulation
    kind = "random demand" if is_shop(formulation) else f"scenario {regime.scenario}"
    sides = (f"{split.name} {side}" for split, side in zip(formulation.splits, regime.sides, strict=True))
    return ", ".join([kind, *sides])


def _records(columns: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """Each copy as `model.row`."""
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def earnings(results: Columns) -> np.ndarray:
    """Each row's profit, or for one without a price its running cost as a loss."""
    return np.where(np.isnan(results["profit"]), -results.get("running_cost", np.nan), results["profit"])

"""What variations add to the finished result columns."""

from collections.abc import Mapping

import numpy as np

from formulations import InputError
from formulations.schema import Schema, by_row
from formulations.values import Values
from formulations.variations.shop_row import AT_CURRENT_PRICE, keeps_price
from runners.phrases import as_message
from runners.results import (
    EVIDENCE,
    LATER_COLUMNS,
    OBJECTIVE_COLUMNS,
    RENAMED_PREFIX,
    TEXT_COLUMNS,
    Columns,
    blank_column,
    result_columns,
)

_ON_PRICE = ("min_price", "max_price", "price_step", "price_ending")


def reported(results: Columns, schema: Schema, values: Values) -> Columns:
    """With neutral values, the variations' own reports and remarks, and in the order of a table."""
    variations, added = list(schema.in_play(values)), schema.results(values.typed)
    results = {name: np.full(values.size, np.nan) for name in added} | results
    has_policy, is_valid = ~np.isnan(results["regime"]), results["status"] != "invalid"
    for variation in variations:
        rows = variation.applies(values)
        for name in variation.neutral.keys() & results.keys():
            neutral = variation.neutral[name]
            results[name] = np.where(
                has_policy & ~rows, values[neutral] if isinstance(neutral, str) else neutral, results[name]
            )
        for name, column in variation.report(values.beside(results)).items() if rows.any() else ():
            if np.asarray(column).dtype.kind in "OSU" and name not in TEXT_COLUMNS:
                raise InputError(
                    f"{type(variation).__name__}.report gives text for {name}; use a number, or remarks()"
                )
            results[name] = np.where(rows & is_valid, column, results.get(name, np.nan))
    both = values.beside(results)
    for row, remarks in by_row(each for variation in variations for each in variation.remarks(both)).items():
        if is_valid[row]:
            results["message"][row] = as_message(results["message"][row], *remarks)

    return _in_table_order(results, schema, values)


def _in_table_order(results: Columns, schema: Schema, values: Values) -> Columns:
    """Order the columns, and give each of the `LATER_COLUMNS` its plain name unless a variation has that."""
    evidence = RENAMED_PREFIX + EVIDENCE
    results.setdefault(evidence, blank_column(evidence, values.size))
    usual = result_columns(values.typed)
    checks, limits = usual.index("cross_check"), usual.index("binding")
    objective = [RENAMED_PREFIX + name for name in OBJECTIVE_COLUMNS if RENAMED_PREFIX + name in results]
    first = [*usual[:checks], *objective, *schema.results(values.typed), *usual[checks:limits], evidence]
    first, last = [*first, *usual[limits:-2]], usual[-2:]
    order = [*first, *(name for name in results if name not in first and name not in last), *last]
    taken = {*results, *schema.results(schema.inputs)}
    plain = {
        RENAMED_PREFIX + name: name for name in LATER_COLUMNS if name not in taken and not schema.named(name)
    }
    return {plain.get(name, name): results[name] for name in order}


def at_current_price(schema: Schema, values: Values) -> tuple[np.ndarray, Mapping[str, np.ndarray]]:
    """The rows whose price was free to move from today's, and the inputs with those prices held."""
    typed = values.typed
    if AT_CURRENT_PRICE not in schema.results(typed):
        return ~values.everywhere, typed
    rows = typed.given("current_price") & ~keeps_price(values) & ~values.given("fixed_price")
    typed.put(rows, dict.fromkeys(typed.keys() & _ON_PRICE, np.nan) | {"fixed_price": typed["current_price"]})
    return rows, typed

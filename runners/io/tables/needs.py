"""What a row needs of its inputs as a whole, and what is assumed for a shop's row that leaves them out."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from formulations.inputs import label
from formulations.schema import BUILT_IN_SCHEMA, Schema
from formulations.values import Values
from formulations.variations.cost_only import has_price
from formulations.variations.shop_row import ASSUMED_ZERO, is_shop_row, keeps_price, sells_nothing

Columns = Mapping[str, np.ndarray]
#: The only inputs that a shop's row needs.
SHOP_INPUTS = ("unit_cost", "current_price", "current_demand")
SHOP_ROWS = "shop rows"
DELIVERY_DAYS = "delivery_days"


def is_shop_sheet(given: Collection[str]) -> bool:
    """Tell whether a table with these inputs gives today's sales in place of a demand curve."""
    return "current_demand" in given and "demand_scale" not in given


def lacking(columns: Columns, schema: Schema) -> dict[str, np.ndarray]:
    """Return, for each input, the mask of the rows that need it and leave it out.

    On a shop's sheet, a row without sales is said to lack those, and not a demand curve.
    """
    if not is_shop_sheet(columns):
        return schema.lacking(columns)
    values = Values(columns, schema.inputs)
    lacks = schema.lacking({**columns, "current_demand": values.otherwise("current_demand", 1.0)})
    lacks = {name: rows for name, rows in lacks.items() if name not in ("demand_scale", "price_sensitivity")}
    lacks["current_price"] = ~values.given("current_price") & has_price(values) & ~sells_nothing(values)
    lacks["current_demand"] = ~values.given("current_demand")
    return {name: rows for name, rows in lacks.items() if rows.any()}


def unmet_needs(columns: Columns, schema: Schema, subjects: Mapping[str, str]) -> dict[int, list[str]]:
    """Say, by row, what it lacks and which of its inputs do not go together. `subjects` names the table's columns."""
    found: defaultdict[int, list[str]] = defaultdict(list)
    for name, rows in lacking(columns, schema).items():
        complaint = f"this row needs {label(name)}, which has no column"
        if name in subjects:
            complaint = f"{subjects[name]} must be {schema.inputs[name].requirement}, not empty"
        for row in np.flatnonzero(rows).tolist():
            found[row].append(complaint)
    # A conflict, such as an elasticity without a price, is often why the rest is lacking.
    conflicts = schema.conflicts(columns)
    if is_shop_sheet(columns):
        return conflicts | found
    return {row: conflicts.get(row, []) + found[row] for row in {*found, *conflicts}}


def assumptions(columns: Columns, schema: Schema) -> dict[str, int]:
    """Count the shop rows on which each thing is assumed.

    An input that is taken as 0 stands under its name, and any other assumption under a phrase.
    """
    if "current_demand" not in columns:
        return {}
    values = Values(columns, schema.inputs).without(schema.own_names, BUILT_IN_SCHEMA.inputs)
    shop = is_shop_row(values) & ~sells_nothing(values)
    nobody_waits = ~values.given("impatience", "waiting_curve")
    rows = {name: ~values.given(name) for name in ASSUMED_ZERO}
    for name in ("backlog_cost", "impatience"):
        rows[name] &= ~nobody_waits & (values["waiting_curve"] != "none")
    rows |= {
        SHOP_ROWS: shop,
        "nobody waits for a delivery": nobody_waits,
        "demand comes in whole units, and varies as a count does": ~values.given(
            "demand_sd", "dispersion", "whole_units"
        ),
        "the price stays, as there is no elasticity": keeps_price(values) & has_price(values),
    }
    return {name: count for name, mask in rows.items() if (count := int((shop & mask).sum()))}

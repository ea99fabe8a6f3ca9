"""Improving and valuing the plan of each shop in a table. Numba is loaded only if there is a shop."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations import InputError
from formulations.schema import Schema, by_row, schema_for
from formulations.values import Values
from formulations.variations.random_demand import SHOP_SWITCHES
from formulations.variations.shop_row import AT_CURRENT_PRICE
from formulations.variations.week import BEST, LEVELS, spelled
from runners.engine.rows import solve_rows
from runners.options import Options
from runners.phrases import as_message
from runners.results import CHOSEN_DAYS, MONEY_PREFIX, POLICY_COLUMNS, SHADOW_PREFIX, Columns, blank_column

if TYPE_CHECKING:
    from runners.shop.simulation.search import Planned
    from runners.shop.simulation.shop import Shop, ShopPlan

MODEL_ALONE = "this is the model's plan, which was not simulated"
_REMEDY = "give delivery_days, whose rule counts only the stock that will still sell"
SWINGS = (
    "orders swing between large and small, and the profit depends on the starting stock, so this is the one from "
    f"an empty shelf; {_REMEDY}"
)
COUNTS_EXPIRING = f"no delivery lasts until the next, yet each order counts the stock that is left; {_REMEDY}"
NO_PROFIT = (
    "no plan was found that earns a profit in the simulation; lower the costs or case_size, or relax a limit"
)
NO_PLAN = "no plan was found that keeps {} in the simulation; relax a limit"
#: The model's figures for these are rough, so the simulation may keep limits that the model cannot.
_ROUGH_LIMITS = ("min_fill_rate", "max_waste")
#: The last digits of the model's answer depend on the rows solved beside it, so it is rounded to these.
_DIGITS, _SHADOW_DIGITS = 6, 4
_POLICY = ("price", "cycle_length", "order_up_to")


def with_simulation(
    columns: Mapping[str, np.ndarray],
    results: Columns,
    options: Options,
    room: Mapping[str, float] | None = None,
    advance: Callable[[int], object] | None = None,
) -> Columns:
    """The engine's `results` for these input columns, with each shop's plan improved and valued in the simulation.

    `room` holds the limits of a joint plan; the shops then share it as the model did.
    `advance` is told of the rows that are done.
    """
    if not any(name in columns for name in SHOP_SWITCHES):
        return results
    schema = schema_for(options.variations)
    if not schema.plans_shops:
        return results
    values = schema.completed(columns)
    if "delivery_days" in columns:
        results = results | {CHOSEN_DAYS: blank_column(CHOSEN_DAYS, values.size)}
    by_model, results = results, {name: column.copy() for name, column in results.items()}
    is_shop = values["demand_sd"] > 0
    simulates = options.simulation and options.customize is None
    with np.errstate(all="ignore"):
        if simulates and not room:
            _start_from_easier_rows(columns, values, results, options)
        planned = is_shop & ~np.isnan(results["cycle_length"])
        if not simulates:
            why = "customize edits the model" if options.simulation else "the simulation is switched off"
            for row in np.flatnonzero(planned):
                _add_message(results, row, f"{MODEL_ALONE}, as {why}")
            # A week still needs a level for each delivery day.
            planned &= values.given("delivery_days")
        if advance:
            advance(int((~planned).sum()))
        if planned.any():
            _plan_rows(schema, values, results, planned, simulates, room or {}, advance)
    # A search from an easier row finds no plan of least loss, so unless it pays, the model's verdict stands.
    stands = (
        np.isnan(by_model["cycle_length"])
        & (by_model["status"] == "unprofitable")
        & (results["status"] != "optimal")
    )
    for name, column in results.items():
        column[stands] = by_model[name][stands]
    return results


def _plan_rows(
    schema: Schema, values: Values, results: Columns, planned: np.ndarray, simulates: bool,
    capacities: Mapping[str, float], advance: Callable[[int], object] | None,
) -> None:  # fmt: skip
    from runners.shop.simulation.search import beside_current_price, model_plan
    from runners.shop.simulation.shared_limits import SharedLimits
    from runners.shop.simulation.shop import priced, shops_of

    shared = SharedLimits(capacities, values, results)
    for name, column in results.items():
        if simulates and column.dtype != object:
            digits = _SHADOW_DIGITS if name.startswith(SHADOW_PREFIX) else _DIGITS
            column[planned] = [float(f"{cell:.{digits}g}") for cell in column[planned].tolist()]
    model = priced({name: column.copy() for name, column in results.items()}, values)
    simulated = np.zeros(values.size, dtype=bool)

    def plan(row: int, shop: "Shop") -> None:
        start = model_plan(shop, *(float(model[name][row]) for name in _POLICY))
        _write_levels(results, row, shop, start)
        if not simulates:
            return
        try:
            if shop.formulation.replaces("constraints"):
                raise InputError("a variation adds constraints to the model")
            shop, found = shared.best_plan(row, shop, start)
        except InputError as error:
            _add_message(results, row, f"{MODEL_ALONE}, as {error}")
            return
        if AT_CURRENT_PRICE in model and not np.isnan(model[AT_CURRENT_PRICE][row]):
            found, results[AT_CURRENT_PRICE][row] = beside_current_price(shop, found)
        _write(results, row, shop, found)
        shared.take(row, found)
        simulated[row] = True

    for row, shop in shops_of(schema, values, model, planned):
        plan(row, shop)
        if advance:
            advance(1)
    while shops := shared.to_plan_again():
        for row, shop in shops:
            plan(row, shop)
    _report_again(schema, values, results, simulated)


def _start_from_easier_rows(
    columns: Mapping[str, np.ndarray], values: Values, results: Columns, options: Options
) -> None:
    """The model may wrongly call a row unprofitable, or infeasible within its roughest limits. The search then starts
    from the model's plan for steadier demand, without those limits.
    """
    status = results["status"]
    is_doubtful = (status == "unprofitable") | ((status == "infeasible") & values.given(*_ROUGH_LIMITS))
    if (rows := np.flatnonzero(is_doubtful & (values["demand_sd"] > 0))).size:
        eased = {
            name: column[rows]
            for name, column in columns.items()
            if name not in (*_ROUGH_LIMITS, "dispersion")
        }
        eased["demand_sd"] = values["demand_sd"][rows] / 4
        found = solve_rows(eased, replace(options, cross_check=False))
        has_plan = ~np.isnan(found["cycle_length"])
        for name in found.keys() & results.keys() - {CHOSEN_DAYS, "binding"}:
            if not name.startswith(SHADOW_PREFIX):
                results[name][rows[has_plan]] = found[name][has_plan]


def _write(results: Columns, row: int, shop: "Shop", found: "Planned") -> None:
    means = found.means
    money = {MONEY_PREFIX + name: amount for name, amount in means.money.items()}
    cells = means.results | money | {"profit": means.profit, "profit_error": means.error}
    for name in (*POLICY_COLUMNS, "order_up_to", "safety_stock", "profit_error", *money):
        if name in results:
            results[name][row] = cells[name]
    results["regime"][row] = 1 if cells["stockout_time"] > shop.inputs["fresh_time"] else 2
    _write_levels(results, row, shop, found.plan)

    status, message = "optimal", ""
    if found.broken:
        status, message = "infeasible", NO_PLAN.format(" and ".join(found.broken))
        for name, column in results.items():
            if column.dtype != object or name in (CHOSEN_DAYS, "binding"):
                column[row] = "" if column.dtype == object else np.nan
    elif means.profit <= 0 and not shop.formulation.must_trade:
        status, message = "unprofitable", NO_PROFIT
    # Only the model can tell that there is no best plan, or that its solver failed.
    if status != results["status"][row] and results["status"][row] in ("optimal", "unprofitable"):
        results["status"][row], results["message"][row] = status, message
    if found.broken:
        return
    if found.swings:
        _add_message(results, row, SWINGS)
    elif not found.plan.days and shop.lead_time and shop.shelf_life <= found.plan.cycle_length:
        _add_message(results, row, COUNTS_EXPIRING)


def _write_levels(results: Columns, row: int, shop: "Shop", plan: "ShopPlan") -> None:
    if plan.days:
        results["order_up_to"][row], results["cycle_length"][row] = np.nan, plan.cycle_length
        levels = dict(zip(plan.days, plan.levels, strict=True))
        for day, name in enumerate(LEVELS):
            results[name][row] = levels.get(day, np.nan)
        results[CHOSEN_DAYS][row] = spelled(plan.days) if shop.inputs["delivery_days"] == BEST else ""


def _report_again(schema: Schema, values: Values, results: Columns, simulated: np.ndarray) -> None:
    """The variations report and remark on the simulated results, as they did on the model's."""
    variations = list(schema.in_play(values))
    for variation in variations:
        if (rows := simulated & variation.applies(values)).any():
            for name, column in variation.report(values.beside(results)).items():
                results[name] = np.where(rows, column, results[name])
    remarks: Any = (each for variation in variations for each in variation.remarks(values.beside(results)))
    for row, texts in by_row((rows & simulated, text) for rows, text in remarks).items():
        for text in texts:
            _add_message(results, row, text)


def _add_message(results: Columns, row: Any, text: str) -> None:
    if text not in results["message"][row]:
        results["message"][row] = as_message(results["message"][row], text)

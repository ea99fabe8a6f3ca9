"""Improve and value the plan of each shop in a table. This is the last step of a shop's solve.

Numba is slow to import, so the simulator is loaded only if the table has a shop.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from formulations import InputError
from formulations.schema import Schema, by_row
from formulations.values import Values
from formulations.variations.random_demand import has_random_demand
from formulations.variations.shop_row import AT_CURRENT_PRICE
from formulations.variations.week import BEST, LEVELS, spelled
from runners.engine.problem import TableProblem, build_problem
from runners.phrases import as_message
from runners.results import (
    CHOSEN_DAYS,
    EVIDENCE,
    MONEY_PREFIX,
    POLICY_COLUMNS,
    SHADOW_PREFIX,
    SIMULATED,
    Columns,
    blank_column,
    column_name,
)
from runners.shop.simulation.sharing import LinkedPlan, Sharing
from runners.shop.simulation.shop import Shop, ShopPlan, built_in_values, priced, shops_of

if TYPE_CHECKING:
    from runners.shop.simulation.search import Planned

MODEL_ALONE = "this is the model's plan, which was not simulated"
UNEVEN_WEEK = (
    "the model takes the deliveries to be evenly spaced, but on these days the levels sell about {:.0%} less, so "
    "they earn less than its profit; simulate them to see how much"
)
_REMEDY = "give delivery_days, whose rule counts only the stock that will still sell"
SWINGS = (
    "orders swing between large and small, and the profit depends on the starting stock, so this is the one from "
    f"an empty shelf; {_REMEDY}"
)
COUNTS_EXPIRING = f"no delivery lasts until the next, yet each order counts the stock that is left; {_REMEDY}"
UNSETTLED = (
    "stock decays so fast that the simulated profit had not settled at the finest steps, so it is rough"
)
NO_PROFIT = (
    "no plan was found that earns a profit in the simulation; lower the costs or case_size, or relax a limit"
)
LOSES_IN_PLAN = "at the price that the plan gave it, this row earns no profit in the simulation"
NO_PLAN = "no plan was found that keeps {} in the simulation; relax a limit"
#: The model's figures for these limits are rough, so the simulation may keep one that the model cannot.
_ROUGH_LIMITS = ("min_fill_rate", "max_waste")
#: The last digits of the model's answer depend on the rows solved beside it, so it is rounded to so many.
_DIGITS, _SHADOW_DIGITS = 6, 4
#: An unsimulated week is warned of if its levels sell less than the model says by more than this share.
_NOTABLE_SHORTFALL = 0.02
Advance = Callable[[int], object]


def simulate_plans(
    problem: TableProblem, results: Columns, plan: LinkedPlan | None = None, advance: Advance | None = None
) -> Columns:
    """Return the engine's `results` for a table, with each shop's plan improved and valued in the simulation.

    `plan` is given if the rows were planned together. `advance` is told how many further rows are done.
    """
    schema, values, options = problem.schema, problem.values, problem.options
    shop_values = built_in_values(schema, values)
    if "delivery_days" in shop_values and CHOSEN_DAYS not in schema.own_names:
        results = results | {CHOSEN_DAYS: blank_column(CHOSEN_DAYS, values.size)}
    by_model, results = results, {name: column.copy() for name, column in results.items()}
    simulates = options.simulation and options.customize is None
    with np.errstate(all="ignore"):
        if simulates and plan is None:
            _start_from_easier_rows(problem, results)
        rows = has_random_demand(values) & ~np.isnan(results["cycle_length"])
        if not simulates:
            why = "customize edits the model" if options.simulation else "the simulation is switched off"
            for row in np.flatnonzero(rows).tolist():
                _add_message(results, row, f"{MODEL_ALONE}, as {why}")
            # A week still needs a level for each delivery day.
            rows &= shop_values.given("delivery_days")
        if advance:
            advance(int((~rows).sum()))
        if rows.any():
            _TablePlanner(schema, values, results, plan).run(rows, simulates, advance)
    # A search from an easier row finds no plan of least loss, so unless it pays, the model's verdict stands.
    stands = (
        np.isnan(by_model["cycle_length"])
        & (by_model["status"] == "unprofitable")
        & (results["status"] != "optimal")
    )
    for name, column in results.items():
        column[stands] = by_model[name][stands]
    return results


def _start_from_easier_rows(problem: TableProblem, results: Columns) -> None:
    """Give a starting plan to the shops that the model may wrongly have called unprofitable or infeasible.

    It is the model's plan for steadier demand, without the limits for which the model's figures are rough.
    """
    values, status = problem.values, results["status"]
    is_doubtful = (status == "unprofitable") | ((status == "infeasible") & values.given(*_ROUGH_LIMITS))
    if not (rows := np.flatnonzero(is_doubtful & has_random_demand(values))).size:
        return
    left_out = {*_ROUGH_LIMITS, "dispersion"} - problem.schema.own_names
    eased = {name: column[rows] for name, column in problem.columns.items() if name not in left_out}
    eased["demand_sd"] = values["demand_sd"][rows] / 4
    starts = build_problem(eased, replace(problem.options, cross_check=False)).solve()
    has_plan = ~np.isnan(starts["cycle_length"])
    for name in starts.keys() & results.keys() - {CHOSEN_DAYS, "binding"}:
        if not name.startswith(SHADOW_PREFIX):
            results[name][rows[has_plan]] = starts[name][has_plan]


class _TablePlanner:
    """Replaces the model's plans in `results`, row by row."""

    def __init__(self, schema: Schema, values: Values, results: Columns, plan: LinkedPlan | None) -> None:
        self._schema, self._values, self._results, self._plan = schema, values, results, plan
        self._keeps_price = plan.linked if plan else np.zeros(values.size, bool)
        self._keeps_cycle = self._keeps_price & (plan.keeps_cycle if plan else False)
        self._sharing = Sharing(plan.sums if plan else ())
        self._is_simulated = np.zeros(values.size, bool)
        self._model: Columns = {}

    def run(self, rows: np.ndarray, simulates: bool, advance: Advance | None) -> None:
        """Plan the shops of the mask `rows`. Unless it `simulates`, they only get the model's levels."""
        from runners.shop.simulation.search import model_plan

        if simulates:
            self._round_results(rows)
        self._model = priced({name: column.copy() for name, column in self._results.items()}, self._values)
        sharers: dict[int, tuple[Shop, ShopPlan]] = {}
        for row, shop in shops_of(self._schema, self._values, self._model, rows):
            policy = {name: float(self._model[name][row]) for name in (*POLICY_COLUMNS, "order_up_to")}
            if self._keeps_price[row]:
                shop = shop.with_limits({"fixed_price": policy["price"]})
            if self._keeps_cycle[row] and "delivery_days" not in shop.inputs:
                shop = shop.with_limits({"fixed_cycle": policy["cycle_length"]})
            if not simulates and self._sharing.covers(row):
                room = self._sharing.stock_limit(row, policy)
                shop = shop.with_limits({"max_stock": min(room, shop.inputs.get("max_stock", room))})
            start = model_plan(shop, policy)
            if self._keeps_cycle[row]:
                # A week that may choose its days keeps the number of deliveries that is nearest to the plan's.
                shop = shop.with_limits({"fixed_cycle": start.cycle_length})
            if simulates:
                self._simulate(row, shop, start)
            else:
                self._write_model_plan(row, shop, start)
            if self._sharing.covers(row):
                sharers[row] = shop, start
            if advance:
                advance(1)
        while again := self._sharing.rows_to_plan_again():
            for row in again:
                shop, start = sharers[row]
                self._simulate(row, shop.with_limits({}, self._sharing.shares_of(row)), start)
        self._report_again()

    def _round_results(self, rows: np.ndarray) -> None:
        """Round the model's numbers, except a price or a cycle that must stay exactly what the plan gave."""
        exact = {"price": self._keeps_price, "cycle_length": self._keeps_cycle}
        for name, column in self._results.items():
            if column.dtype != object:
                digits = _SHADOW_DIGITS if name.startswith(SHADOW_PREFIX) else _DIGITS
                rounded = rows & ~exact[name] if name in exact else rows
                column[rounded] = [float(f"{cell:.{digits}g}") for cell in column[rounded].tolist()]

    def _simulate(self, row: int, shop: Shop, start: ShopPlan) -> None:
        from runners.shop.simulation.search import beside_current_price, best_plan

        # A row that is planned again must not keep what was written of its earlier plan.
        for name in self._results.keys() - {"price"}:
            self._results[name][row] = self._model[name][row]
        try:
            shop.check_constraints()
            planned = best_plan(shop, start)
        except InputError as error:
            _add_message(self._results, row, f"{MODEL_ALONE}, as {error}")
            self._write_model_plan(row, shop, start)
            return
        if AT_CURRENT_PRICE in self._model and not np.isnan(self._model[AT_CURRENT_PRICE][row]):
            planned, self._results[AT_CURRENT_PRICE][row] = beside_current_price(shop, planned)
        self._write_means(row, shop, planned)
        self._write_verdict(row, shop, planned)
        self._is_simulated[row] = True
        self._sharing.take(row, planned)
        if self._plan:
            self._plan.record(row, planned.means.parts)

    def _write_model_plan(self, row: int, shop: Shop, plan: ShopPlan) -> None:
        from runners.shop.simulation.search import shortfall_of_week

        self._write_levels(row, shop, plan)
        if (
            plan.days
            and (shortfall := shortfall_of_week(shop, plan, self._model["fill_rate"][row]))
            > _NOTABLE_SHORTFALL
        ):
            _add_message(self._results, row, UNEVEN_WEEK.format(shortfall))

    def _write_levels(self, row: int, shop: Shop, plan: ShopPlan) -> None:
        """Write a week's levels, which take the place of `order_up_to`."""
        if not plan.days:
            return
        results, levels = self._results, dict(zip(plan.days, plan.levels, strict=True))
        results["order_up_to"][row], results["cycle_length"][row] = np.nan, plan.cycle_length
        for day, name in enumerate(LEVELS):
            results[name][row] = levels.get(day, np.nan)
        results[CHOSEN_DAYS][row] = spelled(plan.days) if shop.inputs["delivery_days"] == BEST else ""

    def _write_means(self, row: int, shop: Shop, planned: "Planned") -> None:
        results, means = self._results, planned.means
        money = {MONEY_PREFIX + name: amount for name, amount in means.money.items()}
        cells = means.results | money | {"profit": means.profit, "profit_error": means.error}
        for name in (*POLICY_COLUMNS, "order_up_to", "safety_stock", "profit_error", *money):
            if name in results and name not in self._schema.own_names:
                results[name][row] = cells[name]
        results["regime"][row] = 1 if cells["stockout_time"] > shop.inputs["fresh_time"] else 2
        self._write_levels(row, shop, planned.plan)

    def _write_verdict(self, row: int, shop: Shop, planned: "Planned") -> None:
        """Write the status, the evidence and the messages that the simulation calls for."""
        results, plan = self._results, planned.plan
        loses = planned.means.profit <= 0 and not shop.formulation.must_trade
        status, message = "optimal", ""
        if planned.broken:
            status, message = "infeasible", NO_PLAN.format(" and ".join(planned.broken))
            for name, column in results.items():
                if column.dtype != object or name in (CHOSEN_DAYS, "binding"):
                    column[row] = "" if column.dtype == object else np.nan
        elif loses and not self._keeps_price[row]:
            status, message = "unprofitable", NO_PROFIT
        # Only the model can tell that there is no best plan, or that its solver failed.
        if results["status"][row] in ("optimal", "unprofitable"):
            results[column_name(EVIDENCE, results)][row] = SIMULATED
            if status != results["status"][row]:
                results["status"][row], results["message"][row] = status, message
        if planned.broken:
            return
        if loses and self._keeps_price[row]:
            _add_message(results, row, LOSES_IN_PLAN)
        if not planned.trial.is_settled:
            _add_message(results, row, UNSETTLED)
        if planned.trial.sample.from_empty:
            _add_message(results, row, SWINGS)
        elif not plan.days and shop.lead_time and shop.shelf_life <= plan.cycle_length:
            _add_message(results, row, COUNTS_EXPIRING)

    def _report_again(self) -> None:
        """Let the variations report and remark on the simulated results, as they did on the model's."""
        results, values, simulated = self._results, self._values, self._is_simulated
        variations = list(self._schema.in_play(values))
        for variation in variations:
            if (rows := simulated & variation.applies(values)).any():
                for name, column in variation.report(values.beside(results)).items():
                    results[name] = np.where(rows, column, results[name])
        remarks = (remark for each in variations for remark in each.remarks(values.beside(results)))
        for row, texts in by_row((rows & simulated, text) for rows, text in remarks).items():
            for text in texts:
                _add_message(results, row, text)


def _add_message(results: Columns, row: int, text: str) -> None:
    if text not in results["message"][row]:
        results["message"][row] = as_message(results["message"][row], text)

"""Run a shop at one price and schedule, and turn its flows into results and money.

All levels that are tried in one trial meet the same demand, so that their difference has little noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from runners.shop.simulation import shelf
from runners.shop.simulation.draws import BLOCK, LANES, QUANTILE_ERROR, Demand, rank_starts, ranks
from runners.shop.simulation.shelf import FLOWS, Goods, advance, open_shop
from runners.shop.simulation.shop import Shop, ShopPlan
from runners.shop.simulation.timetables import cycle_timetable, week_timetable

#: The longest warm-up, and the shortest one for a run from an empty shelf, in blocks of rounds.
_LONGEST_WARM_UP, _WARM_UP_FROM_EMPTY = 200, 16


class Means(NamedTuple):
    """The long-run means of a plan."""

    profit: float
    #: The standard error of the profit, which is NaN if there was only one run.
    error: float
    #: The flows of one cycle and the other results, under the model's names.
    results: dict[str, float]
    #: The money per unit of time. Profit is `revenue` less the others.
    money: dict[str, float]

    @property
    def parts(self) -> dict[str, float]:
        """All of these under the model's names, as a rule of a linked plan reads them."""
        margin = self.money["revenue"] - self.money["purchasing"]
        return self.results | self.money | {"profit": self.profit, "gross_margin": margin}


class Ledger:
    """Prices a plan's flows.

    A unit is paid for as it sells or spoils. In the long run that is the same as paying on delivery.
    """

    def __init__(self, shop: Shop, plan: ShopPlan) -> None:
        self._shop, self._plan = shop, plan
        self._demand_rate = shop.demand_rate(plan.price, plan.cycle_length)
        self._unit_cost = shop.unit_cost(plan.price, plan.cycle_length)

    def means(self, flows: np.ndarray, levels: Sequence[float], *, as_drawn: bool = False) -> Means:
        """Return the means for the flows of one cycle.

        Unless `as_drawn`, sales are scaled to the known mean of demand, which removes most of their sampling error.
        """
        flow, cost, is_week = flows.tolist(), self._shop.inputs, bool(self._plan.days)
        p, T, d, c = self._plan.price, self._plan.cycle_length, self._demand_rate, self._unit_cost
        demanded, spoiled = flow[shelf.DEMANDED], flow[shelf.SPOILED]
        scale = d * T / demanded if demanded and not as_drawn else 1.0
        lost, sold = scale * flow[shelf.LOST], scale * (demanded - flow[shelf.LOST])
        fill_rate = max(1 - flow[shelf.SHORT] / (demanded or 1), 0.0)
        bought = sold + spoiled
        # A week's flows are per delivery, but each weekday has only one. The shelf must hold the largest.
        peak_stock = max(flow[shelf.PEAK :]) * len(levels)
        results = {
            "price": p, "cycle_length": T, "demand_rate": d, "order_quantity": bought, "spend": c * bought,
            "fill_rate": fill_rate, "stockout_time": fill_rate * T, "shortage_time": (1 - fill_rate) * T,
            "waste_share": spoiled / bought if bought else 0.0, "units_sold": sold, "units_lost": lost,
            "units_spoiled": spoiled, "units_ordered": flow[shelf.ORDERED], "peak_stock": peak_stock,
            "max_backlog": flow[shelf.BACKLOG], "stock_time": flow[shelf.STOCK_TIME],
            "backlog_time": flow[shelf.BACKLOG_TIME], "order_up_to": math.nan if is_week else levels[0],
            # A week's level leaves out the lead time, whose demand is taken from the stock that it counts.
            "safety_stock": sum(levels) / len(levels) - d * (T if is_week else T + self._shop.lead_time),
        }  # fmt: skip
        money = {
            "revenue": p * sold / T,
            "purchasing": c * bought / T,
            "ordering": cost["order_cost"] / T,
            "holding": cost["holding_cost"] * flow[shelf.STOCK_TIME] / T,
            "backlogging": cost["backlog_cost"] * flow[shelf.BACKLOG_TIME] / T,
            "lost_sales": cost["lost_sale_cost"] * lost / T,
            "spoilage": cost["spoilage_cost"] * spoiled / T,
        } | self._shop.own_costs(results)
        return Means(2 * money["revenue"] - sum(money.values()), math.nan, results, money)


@dataclass(frozen=True)
class Sampling:
    """Says which draws are used: so many independent runs, each of so many blocks of rounds after its warm-up."""

    seed: tuple[int, ...]
    runs: int
    blocks: int
    from_empty: bool = False
    #: The steps of a cycle. The default is the few that suffice to compare plans.
    steps: int | None = None


class Trial:
    """A shop with the price and the schedule of a `plan`, on one sample of demand.

    `means` takes any levels. Those of the plan only set the length of the warm-up.
    """

    #: False if the profit still moved when the steps of the cycle were last doubled.
    is_settled = True

    def __init__(self, shop: Shop, plan: ShopPlan, sample: Sampling, demand: Demand | None = None) -> None:
        self.shop, self.plan, self.sample = shop, plan, sample
        self.demand_rate = d = shop.demand_rate(plan.price, plan.cycle_length)
        self.ledger = Ledger(shop, plan)
        self.table = (
            week_timetable(shop, d, plan.days)
            if plan.days
            else cycle_timetable(shop, d, plan.cycle_length, sample.steps)
        )
        self.demand = demand or Demand(
            self.table.mean_demand, shop.dispersion(d), shop.is_whole, shop.lifo_share
        )
        self._warm_up = warm_up_blocks(shop, plan, d)
        if sample.from_empty:
            self._warm_up = min(max(4 * self._warm_up, _WARM_UP_FROM_EMPTY), _LONGEST_WARM_UP)
        self._means: dict[tuple[float, ...], Means] = {}

    @property
    def cycles_a_run(self) -> int:
        """The cycles that one run measures. In a week, each delivery counts as a cycle."""
        return LANES * BLOCK * self.sample.blocks * len(self.plan.levels)

    def on(self, **changes: object) -> "Trial":
        """Return this trial with some fields of its sample changed. The steps must stay as they are."""
        return Trial(self.shop, self.plan, replace(self.sample, **changes), self.demand)  # type: ignore[arg-type]

    def means(self, levels: tuple[float, ...]) -> Means:
        """Simulate these levels."""
        if levels not in self._means:
            sample, flows = self.sample, np.zeros((self.sample.runs, FLOWS, LANES))
            for run in range(sample.runs):
                goods, starts = self.warmed_up(levels, run), self.starts(run)
                self.advance(levels, goods, flows[run], run, starts, 0, len(starts))
            by_run = flows.sum(axis=2) / self.cycles_a_run
            means = self.ledger.means(by_run.sum(axis=0) / sample.runs, levels)
            if sample.runs > 1:
                profits = [self.ledger.means(each, levels).profit for each in by_run]
                scatter = float(np.std(profits, ddof=1)) / math.sqrt(sample.runs)
                means = means._replace(error=math.hypot(scatter, self._error_of_quantiles()))
            self._means[levels] = means
        return self._means[levels]

    def _error_of_quantiles(self) -> float:
        """Return the error that comes of drawing from a finite list of quantiles. Whole units have none.

        Where one step decides a cycle, all runs agree exactly, and this is the only error left.
        """
        d = self.demand_rate
        if self.shop.is_whole:
            return 0.0
        return (
            QUANTILE_ERROR * self.plan.price * math.sqrt(self.shop.dispersion(d) * d / self.plan.cycle_length)
        )

    def starts(self, run: int) -> np.ndarray:
        """Return the draws of the steps that a run measures, as `rank_starts` gives them."""
        return rank_starts((*self.sample.seed, run, 0), self.sample.blocks, len(self.table.mean_demand))

    def warmed_up(self, levels: Sequence[float], run: int) -> Goods:
        """Return a run's goods at the start of the first round that is measured."""
        table, plan, ages = self.table, self.plan, self.table.kept.shape[2]
        goods = Goods(np.zeros((ages, LANES)), np.zeros((table.lead + 1, LANES)), np.zeros(LANES))
        if self.sample.from_empty:
            # The first order, of the whole level, is at another point of its way in each lane. Else all lanes
            # would swing in step, and the mean would depend on where the measuring stops.
            case, first = table.case_size, max(levels[0], 0.0)
            lanes = np.arange(LANES)
            goods.due[lanes % len(goods.due), lanes] = (
                case * math.floor(first / case + 0.5) if case else first
            )
        else:
            sold = self.demand_rate * (1.0 if plan.days else plan.cycle_length)
            order = (
                0.0
                if plan.days
                else min(sold, max(levels[0], 0) / (1 + self.shop.lead_time / plan.cycle_length))
            )
            open_shop(
                goods, max(levels[0], 0.0), order, table.case_size, int(min(table.case_size / sold, ages - 1))
            )
        starts = rank_starts((*self.sample.seed, run, 1), self._warm_up, len(table.mean_demand))
        self.advance(levels, goods, np.zeros((FLOWS, LANES)), run, starts, 0, len(starts))
        return goods

    def advance(
        self,
        levels: Sequence[float],
        goods: Goods,
        flows: np.ndarray,
        run: int,
        starts: np.ndarray,
        first: int,
        last: int,
    ) -> None:
        """Run the steps from `first` up to `last` of the draws `starts`, and add to the `flows`."""
        by_period = np.zeros(len(self.table.covers))
        by_period[list(self.plan.days or (0,))] = levels
        advance(
            self.table,
            by_period,
            goods,
            flows,
            self.demand.quantiles(run),
            ranks(),
            starts[first:],
            first,
            last,
        )


def warm_up_blocks(shop: Shop, plan: ShopPlan, demand_rate: float) -> int:
    """Return the length of the warm-up, which is three times as long as goods take from their order to their sale."""
    lasts = (max(plan.levels) + shop.case_size) / demand_rate + shop.lead_time * bool(plan.days)
    stay = min(max(lasts, shop.lead_time), shop.lead_time + shop.shelf_life)
    return min(
        max(math.ceil(3 * stay / (7 if plan.days else plan.cycle_length) / BLOCK - 1e-6), 1),
        _LONGEST_WARM_UP,
    )

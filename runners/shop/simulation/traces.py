"""Follow single runs of the simulated shop step by step, for pictures and for the spread of profit."""

import numpy as np

from runners.shop.simulation import shelf
from runners.shop.simulation.draws import BLOCK, LANES
from runners.shop.simulation.paths import StockTrace, WeekTrace
from runners.shop.simulation.shelf import FLOWS
from runners.shop.simulation.trials import Trial


def trace(trial: Trial) -> StockTrace | WeekTrace:
    """Trace the lane whose profit is in the middle of all, so that the picture is a typical one."""
    table, plan, starts = trial.table, trial.plan, trial.starts(0)
    goods, steps = trial.warmed_up(plan.levels, 0), 7 if plan.days else BLOCK * len(table.lengths)
    flows = np.zeros((steps, FLOWS, LANES))
    before, after = np.zeros((2, steps, *goods.shelf.shape))
    waiting = np.zeros((steps + 1, LANES))
    waiting[0] = goods.waiting
    for now in range(steps):
        before[now] = goods.shelf
        trial.advance(plan.levels, goods, flows[now], 0, starts, now, now + 1)
        after[now], waiting[now + 1] = goods.shelf, goods.waiting
    served = np.minimum(flows[:, shelf.DELIVERED], waiting[:-1])
    before[:, 0] += flows[:, shelf.DELIVERED] - served
    cycles = len(plan.days) or BLOCK
    profits = [
        trial.ledger.means(each / cycles, plan.levels, as_drawn=True).profit for each in flows.sum(axis=0).T
    ]
    lane = np.argsort(profits, kind="stable")[LANES // 2]
    flow, opening = flows[:, :, lane].T, before[:, :, lane]
    if plan.days:
        levels = np.full(7, np.nan)
        levels[list(plan.days)] = plan.levels
        return WeekTrace(opening, flow[shelf.DEMANDED], flow[shelf.SPOILED], levels)

    edges = np.append(0, np.tile(table.lengths, BLOCK).cumsum())
    # What expires is on the shelf until the end of its step.
    expires = np.tile(((table.kept[1] == 0) & (table.kept[0] > 0)).any(axis=1), BLOCK)
    closing = after[:, :, lane].sum(axis=1) + expires * flow[shelf.SPOILED]
    placed = slice(table.order_step, None, len(table.lengths))
    return StockTrace(
        np.column_stack([edges[:-1], edges[1:]]).ravel(),
        np.column_stack([opening.sum(axis=1), closing]).ravel(),
        np.column_stack([(waiting[:-1] - served)[:, lane], waiting[1:, lane]]).ravel(),
        edges[:-1][placed],
        flow[shelf.ORDERED][placed],
    )


def spread(trial: Trial) -> float:
    """Return the standard deviation of the profit per unit of time in one cycle, or in one week."""
    levels, steps, starts = trial.plan.levels, len(trial.table.mean_demand), trial.starts(0)
    goods, flows = trial.warmed_up(levels, 0), np.zeros((BLOCK, FLOWS, LANES))
    for turn in range(BLOCK):
        trial.advance(levels, goods, flows[turn], 0, starts, turn * steps, (turn + 1) * steps)
    rounds = flows.transpose(0, 2, 1).reshape(-1, FLOWS) / len(levels)
    return float(np.std([trial.ledger.means(each, levels, as_drawn=True).profit for each in rounds]))

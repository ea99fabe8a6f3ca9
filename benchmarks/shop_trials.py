"""Policies of synthetic items, and what they do in the simulated shop. The smooth model has no part in them."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.shop_samples import GROCERIES, ONE_LIFE, OTHERS, draws
from benchmarks.shop_search import POLICY, best_of_grid, mean_demand, policies_at, simulate

_POLICIES_PER_ITEM = 3
#: The rows of one simulation share their luck, so each has few rows and a seed of its own.
_ROWS_PER_SEED = 120


def trials(count: int, seed: int) -> pd.DataFrame:
    """About `count` rows, each with an item, a policy near its best, and the simulated means."""
    each = count // _POLICIES_PER_ITEM // 5
    # Where orders swing, the best level may lie far from the usual ones.
    swinging = _tried(draws(each, seed + 2, ONE_LIFE), seed + 2, levels=1.5)
    return pd.concat([_tried(_items(4 * each, seed), seed, levels=0.45), swinging], ignore_index=True)


def _tried(items: pd.DataFrame, seed: int, levels: float) -> pd.DataFrame:
    """`levels` is the spread of the safety factor about the best of a grid."""
    with ProcessPoolExecutor() as pool:
        centres = np.vstack(list(pool.map(_centres, _pieces(items, 1000))))
        items = items.loc[items.index.repeat(_POLICIES_PER_ITEM)].reset_index(drop=True)
        # Long tails, since a search for the best policy also visits poor ones.
        shifts = np.random.default_rng(seed).standard_t(5, (len(items), 3)) * [0.02, 0.22, levels]
        items[POLICY] = policies_at(items, centres.repeat(_POLICIES_PER_ITEM, axis=0) + shifts)
        items = items[(items.order_up_to > 0) & (items.lead_time < 30 * items.cycle_length)]
        # A simulation waits for the slowest of its rows to settle.
        lasts = (items.order_up_to / mean_demand(items, items.price) / items.cycle_length).round()
        pieces = _pieces(items.loc[lasts.sample(frac=1, random_state=seed).sort_values(kind="stable").index])
        return pd.concat(pool.map(_simulated, pieces, 1000 * seed + np.arange(len(pieces)))).sort_index()


def _items(count: int, seed: int) -> pd.DataFrame:
    """Half are the hardest tenth of the groceries: most of their margin goes, so errors weigh most."""
    spare = draws(5 * count, seed + 1)
    c, keeps = spare.unit_cost, np.fmin(spare.shelf_life, spare.fresh_time + 0.3 / spare.decay_rate)
    margin = mean_demand(spare, c) ** 2 / (4 * spare.price_sensitivity)
    loss = c * spare.demand_sd / np.sqrt(keeps) + spare.order_cost / spare.fixed_cycle.fillna(keeps)
    hard = spare.loc[(loss / margin).nlargest(count // 2).index]
    return pd.concat([draws(count // 2, seed, GROCERIES + OTHERS + 12 * ("mixed",)), hard], ignore_index=True)


def _pieces(table: pd.DataFrame, size: int = _ROWS_PER_SEED) -> list[pd.DataFrame]:
    return [table.iloc[start : start + size] for start in range(0, len(table), size)]


def _centres(items: pd.DataFrame) -> np.ndarray:
    return best_of_grid(items, runs=8)


def _simulated(rows: pd.DataFrame, seed: int) -> pd.DataFrame:
    outcome = simulate(rows, rows[POLICY].to_numpy(), runs=100, seed=seed, steps=32)
    return rows.assign(profit=outcome.profit, fill_rate=outcome.fill_rate, **outcome.flows)

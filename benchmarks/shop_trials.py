"""Policies of synthetic items, and what they do in the simulated shop. The smooth model has no part in them."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.shop_samples import GROCERIES, ONE_LIFE, OTHERS, draws
from benchmarks.shop_search import POLICY, best_of_grid, mean_demand, policies_at, simulate
from runners.checks.shop_floor import Timetable

_POLICIES_PER_ITEM = 3
#: The rows of one simulation share their luck, so each has few rows and a seed of its own.
_ROWS_PER_SEED = 30
_ALL_KINDS = GROCERIES + OTHERS + 12 * ("mixed",)


def trials(count: int, seed: int) -> pd.DataFrame:
    """A small multiple of `count` items, each under some policies near its best, with the simulated means."""
    # Where most of the margin goes, errors weigh most.
    spare = _hardest_first(draws(100 * count, seed + 1))
    usual = [draws(3 * count, seed, _ALL_KINDS), spare[: 2 * count], spare[2 * count : 18 * count : 4]]
    parts = [
        _tried(pd.concat(usual), seed, levels=0.45),
        # Where orders swing, the best level may lie far from the usual ones.
        _tried(draws(count, seed + 2, ONE_LIFE), seed + 2, levels=1.5),
        _tried(_cheaper(count, seed + 5), seed + 5, levels=0.6),
    ]
    return pd.concat(parts, ignore_index=True)


def case_trials(count: int, seed: int) -> pd.DataFrame:
    """Likewise for items that come in cases."""
    count //= 2
    groceries = _hardest_first(draws(50 * count, seed + 3, ("cases",)))
    others = draws(15 * count, seed + 4, ("slow_daily", *ONE_LIFE, *10 * ("mixed",)))
    usual = [
        groceries[: 3 * count],
        groceries[3 * count : 23 * count : 5],
        others.dropna(subset="case_size")[: 3 * count],
    ]
    parts = [
        _tried(pd.concat(usual), seed + 3, levels=0.6),
        _tried(_largest_cases(4 * count, seed + 6), seed + 6, levels=0.8),
    ]
    return pd.concat(parts, ignore_index=True)


def _cheaper(count: int, seed: int) -> pd.DataFrame:
    """With higher mark-ups, many of them dated and some without a lead time, as the newsvendor is."""
    items = draws(count, seed, _ALL_KINDS + 10 * ("bakery", *ONE_LIFE))
    cost, lead = np.random.default_rng(seed).random((2, count))
    return items.assign(unit_cost=items.unit_cost * 0.3**cost, lead_time=items.lead_time * (lead < 0.5))


def _largest_cases(count: int, seed: int) -> pd.DataFrame:
    """Beside what sells while they keep, and beside the noise: there, orders lock to one number of cases."""
    items = draws(8 * count, seed, ("cases",))
    size = items.case_size**2 / (mean_demand(items, items.unit_cost) * _keeps(items) ** 2 * items.demand_sd)
    return items.loc[size.nlargest(count).index]


def _tried(items: pd.DataFrame, seed: int, levels: float) -> pd.DataFrame:
    """`levels` is the spread of the safety factor about the best of a grid."""
    items = items.reset_index(drop=True)
    with ProcessPoolExecutor() as pool:
        centres = np.vstack(list(pool.map(_centres, _pieces(items, 1000))))
        items = items.loc[items.index.repeat(_POLICIES_PER_ITEM)].reset_index(drop=True)
        # Long tails, since a search for the best policy also visits poor ones.
        shifts = np.random.default_rng(seed).standard_t(5, (len(items), 3)) * [0.02, 0.22, levels]
        items[POLICY] = policies_at(items, centres.repeat(_POLICIES_PER_ITEM, axis=0) + shifts)
        items = items[(items.order_up_to > 0) & (items.lead_time < 30 * items.cycle_length)]
        items = items.sample(frac=1, random_state=seed)
        # A simulation waits for the slowest of its rows to settle.
        shop = items.fillna({"shelf_life": np.inf, "case_size": 0}).assign(
            demand_rate=mean_demand(items, items.price)
        )
        settling = Timetable.settling_cycles({name: shop[name].to_numpy() for name in shop})
        pieces = _pieces(items.iloc[np.argsort(settling, kind="stable")])
        return pd.concat(pool.map(_simulated, pieces, 100_000 * seed + np.arange(len(pieces)))).sort_index()


def _hardest_first(items: pd.DataFrame) -> pd.DataFrame:
    """By a rough share of the margin that noise and orders take."""
    c, keeps = items.unit_cost, _keeps(items)
    margin = mean_demand(items, c) ** 2 / (4 * items.price_sensitivity)
    noise = np.hypot(items.demand_sd / np.sqrt(keeps), items.case_size.fillna(0) / keeps)
    loss = c * noise + items.order_cost / items.get("fixed_cycle", keeps).fillna(keeps)
    return items.iloc[np.argsort(-loss / margin)]


def _keeps(items: pd.DataFrame) -> pd.Series:
    return np.fmin(items.shelf_life, items.fresh_time + 0.3 / items.decay_rate)


def _pieces(table: pd.DataFrame, size: int = _ROWS_PER_SEED) -> list[pd.DataFrame]:
    return [table.iloc[start : start + size] for start in range(0, len(table), size)]


def _centres(items: pd.DataFrame) -> np.ndarray:
    return best_of_grid(items, runs=16)


def _simulated(rows: pd.DataFrame, seed: int) -> pd.DataFrame:
    outcome = simulate(rows, rows[POLICY].to_numpy(), runs=400, seed=seed, steps=32)
    return rows.assign(profit=outcome.profit, fill_rate=outcome.fill_rate, **outcome.flows)

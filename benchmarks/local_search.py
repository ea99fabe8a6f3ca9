"""Compare the SQP with running IPOPT straight from the sample: python -m benchmarks.local_search"""

import argparse
import time
from collections.abc import Sequence
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import samples
from formulations.columns import Items
from runners import solve_table
from runners.engine.answers import Answers, Candidates, SearchFindings, greatest
from runners.engine.compiled import most_unknowns
from runners.engine.instance import PROFIT
from runners.engine.search import SearchSettings
from runners.engine.search.multistart import first_starts, open_regimes


def best_samples(
    groups: Sequence[Items], least_loss: bool, _: SearchSettings, only_best: bool
) -> list[SearchFindings]:
    """Stand in for the multistart, with its first starts where they pay, or only the best of them in each regime."""
    found = []
    for items in groups:
        parts = [Candidates.none(most_unknowns(items))]
        for regime in open_regimes(items):
            starts = first_starts(regime, least_loss)
            rows, x = regime.rows[starts.place], starts.point.T
            profit = regime.instance.block[starts.place].values(x)[PROFIT]
            is_best = profit == greatest(rows, profit, len(items))[rows]
            chosen = (is_best | (not only_best)) & ((profit > 0) | least_loss)
            parts.append(Candidates.at(rows, regime.number, x)[chosen])
        found.append(SearchFindings(Answers.like(items), Candidates.joined(parts)))
    return found


def timed(items: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    start = time.process_time()
    results = solve_table(items)
    return time.process_time() - start, results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1800, help="900 end within two minutes")
    count = parser.parse_args().rows
    items = samples.one_variation_each(count)
    tables = {
        "typical, one variation a row": items,
        "the same with limits": samples.with_limits(items, solve_table(items), cases=False)[: count // 3],
        "wide, with Weibull decay": samples.wide(count // 3, decades=3, curves=False).assign(decay_shape=1.5),
    }
    print("IPOPT alone: its time over that with the SQP, and the optima that it misses")
    for name, table in tables.items():
        solve_table(table)
        seconds, ours = timed(table)
        print(f"{name}, {len(table)} rows", flush=True)
        for starts, only_best in (("the same starts", False), ("one start a regime", True)):
            with mock.patch("runners.engine.strategy.multistart", partial(best_samples, only_best=only_best)):
                direct, theirs = timed(table)
            earned = [each.profit.fillna(each.get("running_cost", np.nan)) for each in (theirs, ours)]
            missed = ((ours.status == "optimal") & ~np.isclose(*earned, rtol=1e-6)).sum()
            print(f"  from {starts}: {direct / seconds:.1f} times, {missed} missed", flush=True)


if __name__ == "__main__":
    main()

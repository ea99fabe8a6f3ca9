"""Provide what the sweeps have in common: their flags, their cache and their report."""

import argparse
import sys
from collections.abc import Callable, Container, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from runners import solve_table

#: Shares of the profit and of the revenue. The second is all that can be asked of an item that just breaks even.
TOLERANCE, ROUNDING = 1e-6, 1e-9
#: By how much of its size a limit may be missed.
LEEWAY = 1e-7
_ROWS_AT_ONCE = 100

#: From an item with the independent search's `best_*`, and our result: what is wrong or doubtful, or nothing.
Verdict = Callable[[pd.Series, pd.Series], str]
_Each = TypeVar("_Each")


def counted(what: str, things: Iterable[_Each]) -> Iterator[_Each]:
    """Yield the things, and show the progress on stderr."""
    listed = list(things)
    for done, each in enumerate(listed, 1):
        yield each
        print(f"\r{what}: {done:,} of {len(listed):,}", end="\n" * (done == len(listed)), file=sys.stderr)


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--cache", type=Path, help="a CSV of the searched items: read if it exists, else written"
    )
    parser.add_argument("--only", help="a pandas query that picks rows, such as 'draw < 200'")
    parser.add_argument("--faults", type=Path, help="write the rows that got a verdict to this CSV")


def solve_in_parts(items: pd.DataFrame) -> pd.DataFrame:
    """Solve the items and show the progress. Rows with the same inputs are solved together."""
    given = items.notna()
    order = np.lexsort(given[given.sum().sort_values(kind="stable").index].to_numpy().T)
    parts = np.array_split(order, -(-len(items) // _ROWS_AT_ONCE))
    return pd.concat(solve_table(items.iloc[part]) for part in counted("parts solved", parts)).sort_index()


def judged(items: pd.DataFrame, verdict: Verdict) -> pd.DataFrame:
    """Solve the items, and add the judge's verdict to each result."""
    results = solve_in_parts(items)
    return results.assign(verdict=[verdict(items.loc[row], result) for row, result in results.iterrows()])


def run_sweep(
    arguments: argparse.Namespace,
    searched: Callable[[], pd.DataFrame],
    verdict: Verdict,
    wrong: Container[str],
) -> pd.DataFrame:
    """Print what the judge finds, and return the results."""
    if arguments.cache and arguments.cache.exists():
        items = pd.read_csv(arguments.cache)
    else:
        items = searched()
        if arguments.cache:
            items.to_csv(arguments.cache, index=False)
    results = judged(items.query(arguments.only) if arguments.only else items, verdict)
    warns = (results.status == "optimal") & results.message.str.contains("may have missed", na=False)
    print(
        f"{len(results):,} items: {results.status.value_counts().to_dict()}; {warns.sum()} warn of a missed optimum"
    )
    faults = results[results.verdict != ""]
    for (kind, status), rows in faults.groupby(["verdict", "status"]):
        print(f"  {'WRONG, ' * (kind in wrong)}{status}, {kind}: {len(rows)}", end="")
        print(f", of which {warns[rows.index].sum()} warn; such as draws {rows.draw[:12].tolist()}")
    if arguments.faults:
        faults.to_csv(arguments.faults, index=False)
    return results

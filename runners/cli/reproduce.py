"""The command `perishopt reproduce`."""

from collections import Counter
from collections.abc import Iterable


def reproduce() -> None:
    """Compute the paper's example and tables, and show where its printed figures are wrong."""
    from formulations import Item
    from runners.analysis import reproduce as study

    rows = study.compare_with_paper()
    example = next(row for row in rows if row.label == f"t_d = {Item.example().t_d:g}")
    heading = f"{'':26}" + "".join(f"{symbol:>10}" for symbol in study.SYMBOLS.values())

    print("The example, by the paper's algorithm and stopping rule", heading, sep="\n")
    for number, step in enumerate(study.paper_iterations(), 1):
        print(_line("", f"update {number}", (getattr(step, name)[0] for name in study.SYMBOLS)))
    print(
        _line("", "printed", example.printed.values()),
        _line("", "IPOPT", example.computed.values()),
        sep="\n",
    )
    prices, starts = study.from_paper_starts().price, study.PAPER_STARTS
    print(
        f"From the starts {starts[0]:g} to {starts[-1]:g}, p ends at {prices.min():.4f} to {prices.max():.4f}."
    )

    for table, title in ((1, "the time for which the item keeps"), (2, "one cost or rate changed")):
        print(f"\nTable {table}: {title}", heading, sep="\n")
        for row in (row for row in rows if row.table == table):
            print(_line(row.label, "printed", row.printed.values()))
            print(_line("", "computed", row.computed.values()))
            if row.explained:
                print(_line("", row.explanation, row.explained.values()))
            print(f"{'':14}-> {row.finding}")

    print(f"\nOf {len(rows)} printed rows:")
    for finding, count in Counter(row.finding for row in rows).most_common():
        print(f"{count:4}  {finding}")
    agreeing = sum(row.cross_check == "agree" for row in rows)
    print(
        f"The computed rows come from IPOPT; the paper's algorithm, run to convergence, agrees on {agreeing}."
    )


def _line(label: str, source: str, figures: Iterable[float]) -> str:
    return f"{label:<14}{source:<12}" + "".join(f"{figure:10.4f}" for figure in figures)

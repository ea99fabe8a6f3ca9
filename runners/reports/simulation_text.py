"""A simulation in words."""

from runners.reports.page import Table
from runners.reports.wording import Words, number, percent
from runners.studies.simulation import Simulation


def describe_simulation(run: Simulation) -> Words:
    readings = run.matched, run.planned
    rows = [["mean profit", *(number(reading.mean) for reading in readings)]]
    for end, name in enumerate(("95% interval from", "95% interval to")):
        rows.append([name, *(number(reading.interval[end]) for reading in readings)])
    for level in run.matched.quantiles:
        rows.append([f"{level}% quantile", *(number(reading.quantiles[level]) for reading in readings)])
    for share in ("chance_of_loss", "fill_rate", "waste_share"):
        rows.append([share.replace("_", " "), *(percent(getattr(reading, share)) for reading in readings)])
    for limit in run.matched.over_limit:
        rows.append(
            [f"cycles that break {limit}", *(percent(reading.over_limit[limit]) for reading in readings)]
        )

    noise = "drawn from the samples" if run.noise == "samples" else run.noise
    low, high = run.gap_interval
    gap = f"{'costs' if run.gap >= 0 else 'gains'} {number(abs(run.gap))} per unit of time"
    if run.gap < 0:
        low, high = -high, -low
    if abs(run.gap) > 1e-11 * abs(run.matched.mean):
        gap += f" (95% interval {number(low)} to {number(high)})"
    else:
        gap = "changes nothing"
    return [
        f"{run.cycles:,} cycles at price {number(run.price)}, stock-out time {number(run.stockout_time)} and "
        f"cycle length {number(run.cycle_length)}.\nThe noise is {noise}, with seed {run.seed}.",
        "Matched: each order matches that cycle's demand, as the model assumes.\n"
        "Planned: the shelf is filled to the planned peak before demand is known.",
        Table(["Per unit of time", "matched", "planned"], rows),
        f"Filling the shelf before demand is known {gap}.",
    ]


def describe_agreement(run: Simulation) -> str:
    sentence = f"The model's expected profit, {number(run.model_profit)}, lies"
    if run.agrees:
        return f"{sentence} inside the 95% interval of the matched mean."
    return (
        f"{sentence} OUTSIDE the 95% interval of the matched mean.\n"
        "That happens by chance for one seed in twenty, and also where demand is often cut off at 0."
    )

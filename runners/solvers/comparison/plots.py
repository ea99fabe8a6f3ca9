"""The figures of a study."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from runners.analysis.pages.figures import GREY, empty_figure, new_figure, plain, series_style
from runners.solvers.comparison.judge import UNSUPPORTED
from runners.solvers.comparison.summary import (
    out_of,
    performance_ratios,
    seconds_by_size,
    success_counts,
    with_start_kind,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PROFILES, ACCURACY, SUCCESS = "Performance profiles", "Accuracy against time", "Success by suite and by start"
SIZE = "Time against size"
#: Errors are drawn between these, as a logarithmic axis has no 0 and a lost run may be far off.
_LEAST_ERROR, _MOST_ERROR = 1e-16, 10.0


@dataclass(frozen=True)
class Drawing:
    section: str
    #: For its files.
    name: str
    figure: "Figure"
    caption: str


def draw(runs: pd.DataFrame, tolerance: float) -> Iterator[Drawing]:
    styles = {solver: series_style(index) for index, solver in enumerate(runs.solver.unique())}
    for scaling, part in with_start_kind(runs[runs.status != UNSUPPORTED]).groupby("scaling", sort=False):
        suffix, lead = f"scaling-{scaling}", f"Scaling {scaling}"
        for kind, started in part.groupby("start_kind"):
            for index, ratios in enumerate(performance_ratios(started), 1):
                absent = ", ".join(name for name in started.solver.unique() if name not in ratios)
                which = f"that {absent} cannot take" if absent else "that all these solvers take"
                caption = f"{lead}, {kind} start: the {len(ratios)} problems {which}."
                yield Drawing(PROFILES, f"profile-{suffix}-{kind}-{index}", _profile(ratios, styles), caption)
        caption = f"{lead}. One mark for each run that returned a policy; the dashed line is the tolerance."
        if part.error.notna().any():
            yield Drawing(ACCURACY, f"accuracy-{suffix}", _accuracy(part, styles, tolerance), caption)
        if (times := seconds_by_size(part)).notna().any(axis=None):
            caption = f"{lead}. Joint plans from the default start; a plan that was not solved has no mark."
            yield Drawing(SIZE, f"size-{suffix}", _sizes(times, styles), caption)
        for column, word in (("suite", "suite"), ("start_kind", "start")):
            caption = f"{lead}. Runs solved out of runs taken, by {word}; darker cells have more failures."
            yield Drawing(SUCCESS, f"success-by-{word}-{suffix}", _success(part, column), caption)


def _profile(ratios: pd.DataFrame, styles: dict[str, dict[str, Any]]) -> "Figure":
    figure, axes = new_figure(
        "Time, as a multiple of the fastest solver's", "Share of problems solved", height=4.2
    )
    end = 2 * np.max(ratios.to_numpy(), where=np.isfinite(ratios.to_numpy()), initial=5)
    for solver in filter(ratios.columns.__contains__, styles):
        own = np.sort(ratios[solver].to_numpy())
        steps = np.concatenate([[1], own[np.isfinite(own)], [end]])
        shares = np.searchsorted(own, steps, side="right") / len(own)
        marks: dict[str, Any] = {"markevery": [len(steps) // 2], "markersize": 6}
        axes.step(steps, shares, where="post", label=plain(solver), **marks, **styles[solver])
    axes.set(xscale="log", xlim=(0.9, end), ylim=(-0.02, 1.02))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _accuracy(runs: pd.DataFrame, styles: dict[str, dict[str, Any]], tolerance: float) -> "Figure":
    figure, axes = new_figure("Seconds", "Error in profit, or violation if larger", height=4.4)
    for solver, own in runs[runs.error.notna()].groupby("solver", sort=False):
        worst = np.maximum(own.error.abs(), own.violation).clip(_LEAST_ERROR, _MOST_ERROR)
        style: dict[str, Any] = dict(
            styles[solver], linestyle="none", markersize=4, alpha=0.6, markeredgewidth=0
        )
        axes.plot(own.seconds, worst, label=plain(solver), **style)
    axes.axhline(tolerance, color=GREY, linestyle="--", linewidth=1)
    axes.set(xscale="log", yscale="log")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, markerscale=1.8)
    return figure


def _sizes(times: pd.DataFrame, styles: dict[str, dict[str, Any]]) -> "Figure":
    figure, axes = new_figure("Items in the plan", "Seconds", height=4.2)
    for solver, own in times.iterrows():
        axes.plot(times.columns, own, label=plain(str(solver)), markersize=5, **styles[str(solver)])
    axes.set(xscale="log", yscale="log")
    axes.set_xticks(times.columns, [f"{size:,}" for size in times.columns])
    axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _success(runs: pd.DataFrame, column: str) -> "Figure":
    solved, taken = success_counts(runs, column)
    solvers, values, failed = solved.index, solved.columns, (1 - solved / taken).to_numpy(dtype=float)
    figure = empty_figure(height=1.1 + 0.3 * len(solvers))
    axes = figure.add_subplot()
    axes.pcolormesh(failed, cmap="Oranges", vmin=0, vmax=1, edgecolors="white", linewidth=2)
    for (row, place), share in np.ndenumerate(failed):
        text = out_of(solved.iat[row, place], taken.iat[row, place])
        axes.text(
            place + 0.5, row + 0.5, text, ha="center", va="center", color="white" if share > 0.6 else "black"
        )
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(values) > 3 else {}
    axes.set_xticks(np.arange(len(values)) + 0.5, [plain(value, 20) for value in values], **slant)
    axes.set_yticks(np.arange(len(solvers)) + 0.5, [plain(solver, 20) for solver in solvers])
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return figure

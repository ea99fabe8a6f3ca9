"""Draw the figures of a study."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from runners.analysis.pages.figures import GREY, empty_figure, new_figure, plain, series_style, style_axes
from runners.solvers.comparison.history import best_errors, data_profile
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
SIZE, CONVERGENCE, DATA_PROFILE = "Time against size", "Convergence", "Data profile"
#: Errors are drawn between these, as a logarithmic axis has no 0 and a lost run may be far off.
_LEAST_ERROR, _MOST_ERROR = 1e-16, 10.0
_CURVE_POINTS = 80
#: By solver: the keywords that draw it.
_Styles = dict[Any, dict[str, Any]]


@dataclass(frozen=True)
class Drawing:
    section: str
    #: For its files.
    name: str
    figure: "Figure"
    caption: str


def draw(runs: pd.DataFrame, tolerance: float, history: pd.DataFrame | None = None) -> Iterator[Drawing]:
    """Draw every figure. A study that has no history gets no convergence curves and no data profile."""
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
        has_history = history is not None and history.evaluations.notna().any()
        for index, (suite, own) in enumerate(part.groupby("suite", sort=False), 1):
            if (times := seconds_by_size(own)).notna().any(axis=None):
                caption = f"{lead}. The plans of {suite}, from the default start; one that was not solved has no mark."
                yield Drawing(SIZE, f"size-{suffix}-{index}", _sizes(times, styles), caption)
            if has_history and own.evaluations.notna().any():
                figure = _convergence(
                    own[own.evaluations.notna() | own.error.isna()], history, styles, tolerance
                )
                yield Drawing(CONVERGENCE, f"convergence-{suffix}-{index}", figure, f"{lead}, {suite}.")
        if has_history and (efforts := data_profile(runs[runs.scaling == scaling], history, tolerance)):
            caption = f"{lead}. The problems that all these solvers take."
            yield Drawing(DATA_PROFILE, f"data-profile-{suffix}", _data_profile(efforts, styles), caption)
        for column, word in (("suite", "suite"), ("start_kind", "start")):
            caption = f"{lead}. Runs solved out of runs taken, by {word}; darker cells have more failures."
            yield Drawing(SUCCESS, f"success-by-{word}-{suffix}", _success(part, column), caption)


def _convergence(runs: pd.DataFrame, history: pd.DataFrame, styles: _Styles, tolerance: float) -> "Figure":
    """Draw each solver's median error, in a band between its quartiles, against evaluations and against time."""
    figure = empty_figure(height=4.0)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, column, label in zip(
        panels, ("evaluations", "seconds"), ("Evaluations", "Seconds"), strict=True
    ):
        style_axes(axes, label, "Error in profit" if column == "evaluations" else "")
        last = float(runs[column].max())
        grid = np.geomspace(1 if column == "evaluations" else last / 1e4, 1.2 * last, _CURVE_POINTS)
        for solver, own in runs.groupby("solver", sort=False):
            errors = best_errors(own, history, column, grid).clip(tolerance / 100, _MOST_ERROR)
            low, middle, high = np.quantile(errors, [0.25, 0.5, 0.75], axis=0)
            name = plain(str(solver)) if column == "evaluations" else None
            axes.plot(grid, middle, label=name, markevery=_CURVE_POINTS // 5, markersize=4, **styles[solver])
            axes.fill_between(grid, low, high, color=styles[solver]["color"], alpha=0.12, linewidth=0)
        axes.axhline(tolerance, color=GREY, linestyle="--", linewidth=1)
        axes.set(xscale="log", yscale="log")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _data_profile(efforts: dict[str, np.ndarray], styles: _Styles) -> "Figure":
    return _shares(efforts, styles, "Evaluations, over one more than the variables", "Share of runs solved")


def _profile(ratios: pd.DataFrame, styles: _Styles) -> "Figure":
    costs = {solver: ratios[solver].to_numpy() for solver in ratios}
    return _shares(costs, styles, "Time, as a multiple of the fastest solver's", "Share of problems solved")


def _shares(costs: dict[str, np.ndarray], styles: _Styles, xlabel: str, ylabel: str) -> "Figure":
    """Draw the share of each solver's costs that are at most each amount. An infinite cost is a failure."""
    figure, axes = new_figure(xlabel, ylabel, height=4.2)
    every = np.concatenate(list(costs.values()))
    end = 2 * np.max(every, where=np.isfinite(every), initial=5)
    for solver in filter(costs.__contains__, styles):
        own = np.sort(np.maximum(costs[solver], 1))
        steps = np.concatenate([[1], own[np.isfinite(own)], [end]])
        shares = np.searchsorted(own, steps, side="right") / len(own)
        marks: dict[str, Any] = {"markevery": [len(steps) // 2], "markersize": 6}
        axes.step(steps, shares, where="post", label=plain(solver), **marks, **styles[solver])
    axes.set(xscale="log", xlim=(0.9, end), ylim=(-0.02, 1.02))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _accuracy(runs: pd.DataFrame, styles: _Styles, tolerance: float) -> "Figure":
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


def _sizes(times: pd.DataFrame, styles: _Styles) -> "Figure":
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

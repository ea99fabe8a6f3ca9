"""Write the files of a study, with the record that a reader needs in order to repeat it."""

import json
import platform
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from formulations import InputError
from runners.analysis.pages.figures import as_file
from runners.analysis.pages.page import require_pages
from runners.io.batch.workers import usable_cores
from runners.io.tables import files
from runners.io.tables.cells import Warn
from runners.io.tables.files import open_output
from runners.io.tables.writers import write_frame
from runners.solvers.base import Solver
from runners.solvers.comparison.cases import Case
from runners.solvers.comparison.design import Design
from runners.solvers.comparison.plots import draw
from runners.solvers.comparison.report import html_page, latex_document, latex_tables, report_sections
from runners.solvers.registry import version_of

_FILES = ("runs.csv", "items.csv", "study.json", "table.tex", "report.html", "report.tex", "history.csv")
_OUR_PLOTS = (
    "convergence-scaling-*",
    "data-profile-scaling-*",
    "profile-scaling-*",
    "accuracy-scaling-*",
    "success-by-*-scaling-*",
    "size-scaling-*",
)


def prepare(folder: Path, source: str | None = None) -> None:
    """Make the folder, or refuse it if writing there would fail or would replace the input file."""
    files.prepare(folder, _FILES, source)


def save(
    folder: Path,
    runs: pd.DataFrame,
    items: pd.DataFrame,
    record: dict[str, Any],
    history: pd.DataFrame | None,
    warn: Warn,
) -> None:
    """Write a study's tables, reports and plots."""
    prepare(folder)
    write_frame(folder / "runs.csv", runs)
    write_frame(folder / "items.csv", items)
    _write(folder / "study.json", (json.dumps(record, indent=2, default=str) + "\n").encode())
    _write(folder / "table.tex", latex_tables(runs, record).encode())
    # An earlier study's files must not pass for this one's.
    plots = folder / "plots"
    pictures = [path for pattern in _OUR_PLOTS for path in plots.glob(pattern)]
    for stale in [folder / "report.html", folder / "history.csv", *pictures]:
        stale.unlink(missing_ok=True)
    if history is not None:
        write_frame(folder / "history.csv", history)
    try:
        require_pages("report.html, with its plots,")
    except InputError as missing:
        warn(str(missing))
        _write(folder / "report.tex", latex_document(list(report_sections(runs, record, [])), []).encode())
        return
    drawings = list(draw(runs, record["design"]["tolerance"], history))
    sections = list(report_sections(runs, record, drawings))
    _write(folder / "report.tex", latex_document(sections, drawings).encode())
    _write(folder / "report.html", html_page(sections).encode(errors="replace"))
    plots.mkdir(exist_ok=True)
    for drawing in drawings:
        for kind in ("pdf", "png"):
            _write(plots / f"{drawing.name}.{kind}", as_file(drawing.figure, kind, dpi=200))


def _write(path: Path, content: bytes) -> None:
    with open_output(path) as file:
        file.write(content)


def describe(design: Design, solvers: Sequence[Solver], cases: Sequence[Case]) -> dict[str, Any]:
    """Return the record of a study: its options, and the software and the machine that ran it."""
    is_sampled = any(solver.samples_box for solver in solvers)
    suites = [case.suite for case in cases if case.may_have_optimum]
    return {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "design": asdict(design),
        "suites": {suite: suites.count(suite) for suite in dict.fromkeys(suites)},
        "left_out": [
            {"suite": case.suite, "item": case.number, "status": case.status}
            for case in cases
            if not case.may_have_optimum
        ],
        "rules": [
            {
                "suite": suite,
                "name": rule.name,
                "per": rule.per,
                "where": rule.where and rule.where.source.text,
                "rule": rule.text,
            }
            for suite, rule in dict.fromkeys((case.suite, rule) for case in cases for rule in case.rules)
        ],
        "outside_box": [
            {"suite": case.suite, "item": case.number}
            for case in cases
            if is_sampled and case.may_have_optimum and case.is_outside_sampled_box
        ],
        "solvers": {
            solver.name: {
                "version": version_of(solver),
                "options": solver.options,
                "samples_box": solver.samples_box,
            }
            for solver in solvers
        },
        "versions": {"python": platform.python_version()}
        | {name: metadata.version(name) for name in ("perishopt", "pyomo", "casadi", "numpy")},
        "machine": {"system": platform.platform(), "processor": _processor(), "cores": usable_cores()},
    }


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()

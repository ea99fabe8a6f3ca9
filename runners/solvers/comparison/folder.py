"""The files of a study."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from formulations import InputError
from runners.analysis.pages.figures import as_file
from runners.analysis.pages.page import require_pages
from runners.io.tables import files
from runners.io.tables.cells import Warn
from runners.io.tables.files import open_output
from runners.io.tables.writers import write_frame
from runners.solvers.comparison.plots import draw
from runners.solvers.comparison.report import html_page, latex_tables

_FILES = ("runs.csv", "items.csv", "study.json", "table.tex", "report.html")
_OUR_PLOTS = ("profile-scaling-*", "accuracy-scaling-*", "success-by-*-scaling-*", "size-scaling-*")


def prepare(folder: Path, source: str | None = None) -> None:
    files.prepare(folder, _FILES, source)


def save(folder: Path, runs: pd.DataFrame, items: pd.DataFrame, record: dict[str, Any], warn: Warn) -> None:
    prepare(folder)
    write_frame(folder / "runs.csv", runs)
    write_frame(folder / "items.csv", items)
    _write(folder / "study.json", (json.dumps(record, indent=2, default=str) + "\n").encode())
    _write(folder / "table.tex", latex_tables(runs, record).encode())
    # An earlier study's pictures must not pass for this one's.
    plots = folder / "plots"
    for stale in [folder / "report.html", *(path for pattern in _OUR_PLOTS for path in plots.glob(pattern))]:
        stale.unlink(missing_ok=True)
    try:
        require_pages("report.html, with its plots,")
    except InputError as missing:
        warn(str(missing))
        return
    drawings = list(draw(runs, record["design"]["tolerance"]))
    _write(folder / "report.html", html_page(runs, record, drawings).encode(errors="replace"))
    plots.mkdir(exist_ok=True)
    for drawing in drawings:
        for kind in ("pdf", "png"):
            _write(plots / f"{drawing.name}.{kind}", as_file(drawing.figure, kind, dpi=200))


def _write(path: Path, content: bytes) -> None:
    with open_output(path) as file:
        file.write(content)

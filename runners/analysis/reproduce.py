"""Compute the paper's example and tables again, and set them beside the printed figures."""

from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from formulations import Item
from formulations.columns import Items
from runners.engine.problem import build_problem
from runners.phrases import as_message
from runners.solvers.fixed_point import Iterate, fixed_point

#: How far a figure may differ and still agree. The paper prints up to seven digits of an iteration stopped early.
TOLERANCES = {
    "price": 2e-4,
    "stockout_time": 2e-4,
    "cycle_length": 2e-4,
    "order_quantity": 6e-3,
    "profit": 5e-4,
}
SYMBOLS = dict(zip(TOLERANCES, ("p", "t1", "T", "Q", "TP"), strict=True))
PAPER_STARTS = (35.0, 35.5, 36.0, 36.5, 37.0, 37.5)


@dataclass(frozen=True)
class PrintedRow:
    """One row of the paper's tables, beside our own figures for it."""

    table: int
    label: str
    printed: dict[str, float]
    #: The optimum of the row as it is labelled.
    computed: dict[str, float]
    cross_check: str
    #: The inputs that the paper seems to have used instead, and their optimum.
    explanation: str
    explained: dict[str, float] | None
    repeats_next_row: bool

    def differing(self, figures: dict[str, float]) -> list[str]:
        """Return the symbols of the printed figures that differ from these."""
        return [
            SYMBOLS[name]
            for name, tolerance in TOLERANCES.items()
            if not abs(self.printed[name] - figures[name]) <= tolerance
        ]

    @property
    def finding(self) -> str:
        """Whether the row agrees, and if not, what went wrong with it."""
        off = self.differing(self.computed)
        if not off:
            return "agrees"
        if self.explained is not None:
            still_off = self.differing(self.explained)
            return as_message(
                f"solved with {self.explanation}",
                f"{', '.join(still_off)} is off even then" if still_off else "",
                "a copy of the next row" if self.repeats_next_row else "",
            )
        if len(off) == 1:
            return f"{off[0]} is misprinted"
        too_high = self.printed["profit"] > self.computed["profit"] + TOLERANCES["profit"]
        return as_message("does not agree, cause unknown", "TP is above the true maximum" if too_high else "")


def compare_with_paper() -> list[PrintedRow]:
    """Solve every printed row as it is labelled, and as the paper seems to have solved it."""
    with files("perishopt_data").joinpath("paper_tables.csv").open(encoding="utf-8") as file:
        rows = list(pd.read_csv(file).itertuples())
    labelled = [Item.example().replace(**{row.parameter: row.value}) for row in rows]
    printed = [{name: getattr(row, f"printed_{name}") for name in TOLERANCES} for row in rows]
    guesses = [_likely_inputs(row.parameter, row.value) for row in rows]
    results = _solve(
        [*labelled, *(item.replace(**changes) for item, (_, changes) in zip(labelled, guesses, strict=True))]
    )
    figures = results[list(TOLERANCES)].to_dict("records")
    return [
        PrintedRow(
            table=row.table,
            label=f"{row.parameter} = {row.value:g}",
            printed=printed[index],
            computed=figures[index],
            cross_check=results.cross_check[index],
            explanation=guesses[index][0],
            explained=figures[len(rows) + index] if guesses[index][0] else None,
            repeats_next_row=printed[index : index + 1] == printed[index + 1 : index + 2],
        )
        for index, row in enumerate(rows)
    ]


def _likely_inputs(parameter: str, value: float) -> tuple[str, dict[str, Any]]:
    """Return the further change with which the paper seems to have solved a row, in words and as inputs."""
    if parameter == "c":
        return "m = c + 3", {"m": value + 3}
    if parameter == "t_d" and value == 0.24:
        return "t_d = 0.25", {"t_d": 0.25}
    return "", {}


def _solve(items: list[Item]) -> pd.DataFrame:
    frame = pd.DataFrame([item.to_dict() for item in items])
    return pd.DataFrame(build_problem({name: column.to_numpy() for name, column in frame.items()}).solve())


def paper_iterations() -> list[Iterate]:
    """Return each step of the paper's algorithm on the example, with the paper's start and stopping rule."""
    trace: list[Iterate] = []
    fixed_point(Items.from_item(Item.example()), paper_rule=True, trace=trace)
    return trace


def from_paper_starts() -> Iterate:
    """Return where the paper's algorithm ends from each of the starts that the paper tried."""
    copies = Items.from_item(Item.example())[np.zeros(len(PAPER_STARTS), dtype=int)]
    return fixed_point(copies, np.array(PAPER_STARTS), paper_rule=True)

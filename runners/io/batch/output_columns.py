"""The columns that a run writes, and the encoding of a chunk's rows in them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from formulations import InputError, Item
from formulations.declarations import changes_model, replaced_steps
from formulations.item import as_columns
from formulations.variation import Variation
from runners.io.batch.chunks import Results, cut
from runners.io.batch.job import Job
from runners.io.batch.summary import Tally
from runners.io.tables.cells import Column, Table
from runners.io.tables.formats.workbook_writer import MAX_SHEET_ROWS
from runners.io.tables.headers import SIMULATED
from runners.io.tables.layout import Layout
from runners.io.tables.number_text import parse_numbers
from runners.io.tables.rows import CheckedRows
from runners.io.tables.writers import Format
from runners.options import Options
from runners.results import MONEY_PREFIX, blank_column

#: So many rows of each variation are solved to learn its columns, with so long for a proof.
_SAMPLE_ROWS, _SAMPLE_PROOF_SECONDS = 8, 0.01
#: The regimes as they are written: as integers, and empty for a row without a policy.
_REGIMES = np.array([None, 1, 2])


@dataclass(frozen=True)
class Part:
    """A finished piece of the output."""

    payload: bytes
    tally: Tally


@dataclass(frozen=True)
class OutputColumns:
    """The output's format and its columns."""

    format: Format
    #: The names of the columns in `CheckedRows.shown`, which come first.
    given: list[str]
    #: By result: its heading.
    results: dict[str, str]

    @classmethod
    def of(cls, output_format: Format, layout: Layout, results: list[str]) -> Self:
        """Return the columns for these results, with the user's own moved out of their way."""
        headings = {name: layout.result_heading(name, results) for name in results}
        return cls(output_format, layout.avoiding(results).output_names, headings)

    @property
    def names(self) -> list[str]:
        return [*self.given, *self.results.values()]

    def encode(self, rows: CheckedRows, results: Results) -> Part:
        """Encode some rows with their results, and count them for the summary."""
        columns: dict[str, Column] = dict(zip(self.given, rows.shown.values(), strict=True))
        for name, heading in self.results.items():
            columns[heading] = results[name] if name in results else blank_column(name, rows.size)
        columns["regime"] = _REGIMES[np.nan_to_num(results["regime"]).astype(int)].tolist()
        return Part(self.format.encode(columns), Tally.of(rows, results))


def written_names(names: Iterable[str], layout: Layout, simulates: bool) -> list[str]:
    """Keep the result columns that this table needs. Each simulated one follows the result that it tests."""
    written = []
    for name in names:
        if name not in layout.needless_results and name not in SIMULATED.values():
            written += [name, SIMULATED[name]] if simulates and name in SIMULATED else [name]
    return written


def result_names(job: Job) -> list[str]:
    """List the result columns that every chunk will have, before any is solved."""
    from runners.solving import solve_inputs  # This is imported late, so that a bad file is refused at once.

    layout, options = job.layout, job.options
    inputs, chunks = layout.schema.inputs, cut(job.table, layout, options)
    sample = {name: np.empty(0, object if inputs[name].choices else float) for name in layout.input_names}
    # Only solving tells what a variation calls its constraints and reports, so a few of its rows go first.
    waiting = [
        each
        for each in layout.schema.own
        if "constraints" in replaced_steps(each) or type(each).report is not Variation.report
    ]
    while waiting and (chunk := next(chunks, None)):
        rows = chunk.rows(layout)
        values = layout.schema.completed(rows.inputs)
        for variation in list(waiting):
            found = np.intersect1d(np.flatnonzero(variation.applies(values)), rows.valid)[:_SAMPLE_ROWS]
            if found.size:
                sample = {name: np.append(sample[name], rows.inputs[name][found]) for name in sample}
                waiting.remove(variation)
    quick = replace(options, customize=None, prove_seconds=min(options.prove_seconds, _SAMPLE_PROOF_SECONDS))
    names = list(solve_inputs(sample, quick))
    if options.money:
        example = solve_inputs(as_columns(Item.example().to_dict()), Options(money=True))
        names = with_added(names, [name for name in example if name.startswith(MONEY_PREFIX)])
    return names


def with_added(names: Sequence[str], added: Iterable[str]) -> list[str]:
    """Return the result columns with further ones, which go before `solver` and `message`."""
    end = names.index("solver")
    return [*names[:end], *(name for name in added if name not in names), *names[end:]]


def columns_depend_on_rows(job: Job) -> bool:
    """Tell whether any row may add a result column: a constraint of `customize`, or a variation's own cost."""
    given, schema = job.layout.filled_inputs, job.layout.schema
    has_variations = schema.own or any(
        changes_model(variation) and given.intersection(entry.name for entry in variation.inputs)
        for variation in schema.variations
    )
    return bool(
        job.options.customize or (job.options.money and (has_variations or job.layout.may_hold_shops))
    )


def fitted_to(output_format: Format, job: Job) -> Format:
    """Return the format with what it must know of the whole table. Raise InputError if it cannot hold the rows."""
    rows = job.layout.rows
    if output_format.kind == "xlsx" and rows > MAX_SHEET_ROWS:
        raise InputError(f"a sheet holds {MAX_SHEET_ROWS:,} rows, not {rows:,}; write CSV or Parquet")
    if output_format.kind == "parquet":
        return replace(output_format, text_inputs=_inputs_with_text(job.table, job.layout))
    return output_format


def _inputs_with_text(table: Table, layout: Layout) -> frozenset[str]:
    """Find the input columns with a cell that is not a number. A Parquet column has one type, so these stay text."""
    positions = set(layout.numbers.values())
    found: set[int] = set()
    for block in table.blocks():
        columns = block.cells().columns
        found |= {at for at in positions - found if parse_numbers(columns[at], layout.style).unreadable}
    return frozenset(layout.kept[position] for position in found)

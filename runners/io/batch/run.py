"""One run from a file of items to a file of results."""

import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, BinaryIO, Self

from runners.io.batch.chunks import Results, Work, chunk_rows, cut, with_simulated_profit
from runners.io.batch.dispatch import solve_in_order
from runners.io.batch.journal import Journal
from runners.io.batch.output_columns import OutputColumns, Part, fitted_to, result_names, written_names
from runners.io.batch.request import Request, check_flags, command_line_axes, identity, run_layout
from runners.io.batch.shared import describe_plan, solve_shared
from runners.io.batch.summary import Tally, describe_columns
from runners.io.batch.workers import Cluster, Workers, local_workers
from runners.io.tables.cells import Cells, Table
from runners.io.tables.files import rereadable, using_temporary_folder
from runners.io.tables.inspection import items_only
from runners.io.tables.layout import Layout
from runners.io.tables.output import is_stream, open_output
from runners.io.tables.progress import progress_bar
from runners.io.tables.records import records_of
from runners.io.tables.rows import CheckedRows
from runners.io.tables.sources import no_rows_error, open_table, print_warning
from runners.io.tables.writers import Format, format_of

#: Stands in for the file when the flags describe the whole item.
_ONE_EMPTY_ROW = Table("the command line", [], lambda: iter([Cells([1], [])]), place="item")


def run_batch(request: Request) -> Tally:
    """Solve, write, and print the summary. All that can be refused is refused before the solving starts."""
    started = time.perf_counter()
    check_flags(request)
    fill, vary = command_line_axes(request)
    output_format = format_of(request.output)
    with ExitStack() as stack:
        file = stack.enter_context(open_output(request.output))
        path, table = None, _ONE_EMPTY_ROW
        if request.source is not None:
            path, name = stack.enter_context(rereadable(request.source))
            table = open_table(path, name, request.reading, print_warning)
            table = items_only(table, request.reading.schema, print_warning)
        run = _Run.prepared(request, table, run_layout(request, table, fill, vary), output_format)
        if request.shared.limits:
            solution = run.solve_shared()
        elif request.options.customize:
            solution = run.solve_customized(stack.enter_context(tempfile.TemporaryFile()))
        else:
            journal = None
            if request.output and not is_stream(request.output):
                journal = stack.enter_context(closing(Journal(request.output, identity(request, path))))
            solution = _Solution(
                run.columns, stack.enter_context(closing(run.stream(journal))), journal=journal
            )
        tally = run.write(file, solution)
    if solution.journal:
        solution.journal.path.unlink(missing_ok=True)
    for caution in tally.cautions.values():
        print_warning(f"{table.name}, {caution}")
    lines = [*tally.lines(time.perf_counter() - started, request.simulate), *solution.notes]
    if run.layout.may_hold_shops and not request.options.simulation:
        lines.append("the shops' plans are the model's alone, and were not simulated")
    print(*lines, *describe_columns(run.layout), sep="\n", file=sys.stderr)
    return tally


@dataclass(frozen=True)
class _Solution:
    columns: OutputColumns
    #: They may be solved only as they are drawn.
    parts: Iterable[Part]
    #: Lines for the summary.
    notes: Sequence[str] = ()
    journal: Journal | None = None


@dataclass(frozen=True)
class _Run:
    request: Request
    table: Table
    layout: Layout
    #: As far as they are known before any row is solved.
    columns: OutputColumns

    @classmethod
    def prepared(cls, request: Request, table: Table, layout: Layout, output_format: Format) -> Self:
        from runners.solvers.registry import solver_for  # only now, so that a bad file is refused at once

        solver_for(request.options)
        results = written_names(result_names(table, layout, request.options), layout, request.simulate)
        layout = layout.avoiding(results)
        columns = OutputColumns.of(fitted_to(output_format, table, layout), layout, results)
        return cls(request, table, layout, columns)

    @property
    def has_many_chunks(self) -> bool:
        return self.layout.rows > chunk_rows(self.layout, self.request.options)

    def stream(self, journal: Journal | None) -> Generator[Part, None, None]:
        """Each part as soon as it is solved, after those of the run that is resumed."""
        rows_done = 0
        if journal and journal.exists():
            if self.request.resume:
                for part in chain.from_iterable(journal.replay()):
                    rows_done += part.tally.rows
                    yield part
                print(f"resuming after {rows_done:,} finished rows", file=sys.stderr)
            else:
                print_warning(f"starting afresh; --resume would have continued from {journal.path}")
        elif self.request.resume:
            print_warning("there is no interrupted run to resume; starting from the first row")
        chunks_done = journal.chunks if journal else 0
        with closing(self._solve_chunks(self.columns.encode, chunks_done, rows_done)) as outcomes:
            for parts in outcomes:
                if journal and self.has_many_chunks:
                    journal.add(parts)
                yield from parts

    def solve_customized(self, spool: BinaryIO) -> _Solution:
        """Any row may add a variable or a constraint, so the rows wait in `spool` until all columns are known."""
        found: dict[str, None] = {}
        count = 0
        with (
            progress_bar(self.layout.rows, self.has_many_chunks) as advance,
            closing(self._solve_chunks(_unencoded)) as outcomes,
        ):
            for rows, results in chain.from_iterable(outcomes):
                with using_temporary_folder():
                    pickle.dump((rows, results), spool)
                found |= dict.fromkeys(results)
                count += 1
                advance(rows.size)
        known = list(self.columns.results)
        end = known.index("solver")
        added = [name for name in found if name not in known]
        columns = self._with_results([*known[:end], *added, *known[end:]])
        spool.seek(0)
        return _Solution(columns, (columns.encode(*pickle.load(spool)) for _ in range(count)))

    def solve_shared(self) -> _Solution:
        layout, options, shared = self.layout, self.request.options, self.request.shared
        pieces = [rows for chunk in cut(self.table, layout, options) if (rows := chunk.rows(layout)).size]
        records = [row for rows in pieces for row in records_of(rows, layout)] if options.customize else None
        results, summary = solve_shared(pieces, self.table.name, options, shared, records, progress=True)
        columns = self._with_results(results[0])
        if self.request.simulate:
            results = [
                with_simulated_profit(rows.inputs, each, options)
                for rows, each in zip(pieces, results, strict=True)
            ]
        notes = describe_plan(summary, shared, pieces, results)
        return _Solution(columns, map(columns.encode, pieces, results), notes)

    def write(self, file: BinaryIO, solution: _Solution) -> Tally:
        tally, journal = Tally(), solution.journal
        # Rows that go to the same terminal would tear the bar.
        wants_bar = self.has_many_chunks and not (self.request.output is None and sys.stdout.isatty())

        def payloads() -> Iterator[bytes]:
            for part in solution.parts:
                tally.add(part.tally)
                advance(part.tally.rows)
                if part.tally.rows:
                    yield part.payload
            if not tally.rows:
                raise no_rows_error(self.table.name)

        with progress_bar(self.layout.rows, wants_bar) as advance:
            try:
                solution.columns.format.write(file, solution.columns.names, payloads())
            except BaseException:
                if journal and journal.chunks:
                    print_warning(
                        f"stopped; finished rows are in {journal.path}, and --resume continues from them"
                    )
                raise
        return tally

    def _with_results(self, names: Iterable[str]) -> OutputColumns:
        results = written_names(names, self.layout, self.request.simulate)
        return OutputColumns.of(self.columns.format, self.layout, results)

    def _solve_chunks(
        self, finish: Callable[[CheckedRows, Results], Any], chunks_done: int = 0, rows_done: int = 0
    ) -> Generator[list[Any], None, None]:
        request, layout = self.request, self.layout
        work = Work(layout, request.options, finish, request.simulate)
        chunks = islice(cut(self.table, layout, request.options), chunks_done, None)
        if request.scheduler:
            workers: Workers = Cluster(request.scheduler, print_warning)
        else:
            workers = local_workers(
                request.jobs, (layout.rows - rows_done) / chunk_rows(layout, request.options)
            )
        with closing(workers), closing(solve_in_order(work, chunks, workers, print_warning)) as outcomes:
            yield from outcomes


def _unencoded(rows: CheckedRows, results: Results) -> tuple[CheckedRows, Results]:
    return rows, results

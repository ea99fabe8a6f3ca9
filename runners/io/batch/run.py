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

from formulations import InputError
from runners.io.batch.chunks import Results, Work, chunk_rows, cut, with_simulated_profit
from runners.io.batch.job import Job
from runners.io.batch.journal import Journal
from runners.io.batch.linked import check_all_rows, solve_linked
from runners.io.batch.output_columns import (
    OutputColumns,
    Part,
    columns_depend_on_rows,
    fitted_to,
    result_names,
    with_added,
    written_names,
)
from runners.io.batch.request import Request, check_flags, identity, job_for
from runners.io.batch.summary import Tally, describe_columns, describe_scenarios
from runners.io.batch.workers import Cluster, Workers, local_workers, solve_in_order
from runners.io.tables.cells import Cells, Table
from runners.io.tables.files import is_stream, open_output, rereadable, using_temporary_folder
from runners.io.tables.inspection import items_only
from runners.io.tables.layout import Layout
from runners.io.tables.progress import progress_bar
from runners.io.tables.rows import CheckedRows, records_of
from runners.io.tables.sources import no_rows_error, open_table, print_warning
from runners.io.tables.writers import Format, format_of

#: Stands in for the file when the flags describe the whole item.
_ONE_EMPTY_ROW = Table("the command line", [], lambda: iter([Cells([1], [])]), place="item")
#: This many rows of a linked plan take about as long as one chunk of separate rows.
_PLAN_ROWS = 256


def run_batch(request: Request) -> Tally:
    """Solve a table, write the results and print the summary. All that can be refused is refused before the
    solving.
    """
    started = time.perf_counter()
    check_flags(request)
    output_format = format_of(request.output)
    with ExitStack() as stack:
        file = stack.enter_context(open_output(request.output))
        path, table = None, _ONE_EMPTY_ROW
        if request.source is not None:
            path, name = stack.enter_context(rereadable(request.source))
            table = open_table(path, name, request.reading, print_warning)
            table = items_only(table, request.reading.schema, print_warning)
        job = job_for(request, table)
        run = _Run.prepare(request, job, output_format)
        if job.layout.is_linked:
            solution = run.solve_linked()
        elif columns_depend_on_rows(job):
            solution = run.solve_before_writing(stack.enter_context(tempfile.TemporaryFile()))
        else:
            journal = None
            if request.output and not is_stream(request.output):
                journal = stack.enter_context(closing(Journal(request.output, identity(request, job, path))))
            solution = _Solution(
                run.columns, stack.enter_context(closing(run.stream(journal))), journal=journal
            )
        tally = run.write(file, solution)
    if solution.journal:
        solution.journal.path.unlink(missing_ok=True)
    for caution in tally.cautions.values():
        print_warning(f"{table.name}, {caution}")
    lines = [*tally.lines(time.perf_counter() - started, request.simulate), *solution.notes]
    if not run.layout.is_linked:
        lines += describe_scenarios(tally, run.layout)
    if run.layout.may_hold_shops and not request.options.simulation:
        lines.append("the shops' plans are the model's alone, and were not simulated")
    print(*lines, *describe_columns(run.layout), sep="\n", file=sys.stderr)
    return tally


@dataclass(frozen=True)
class _Solution:
    """The pieces of the output, with the columns that they have."""

    columns: OutputColumns
    #: These may be solved lazily, as the writer asks for them.
    parts: Iterable[Part]
    #: Lines for the summary.
    notes: Sequence[str] = ()
    journal: Journal | None = None


@dataclass(frozen=True)
class _Run:
    request: Request
    job: Job
    #: The output's columns, as far as they are known before any row is solved.
    columns: OutputColumns

    @classmethod
    def prepare(cls, request: Request, job: Job, output_format: Format) -> Self:
        from runners.solvers.registry import (
            solver_for,  # This is late, so that a bad file is refused at once.
        )

        solver_for(request.options)
        if request.resume and columns_depend_on_rows(job):
            raise InputError(
                "--resume cannot be used with --money on rows with variations, which are written only at the end"
            )
        results = written_names(result_names(job), job.layout, request.simulate)
        return cls(request, job, OutputColumns.of(fitted_to(output_format, job), job.layout, results))

    @property
    def layout(self) -> Layout:
        return self.job.layout

    @property
    def has_many_chunks(self) -> bool:
        return self.layout.rows > chunk_rows(self.layout, self.job.options)

    def stream(self, journal: Journal | None) -> Generator[Part, None, None]:
        """Yield each part of the output as soon as it is solved, after those of the run that is being resumed."""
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

    def solve_before_writing(self, spool: BinaryIO) -> _Solution:
        """Solve a table in which any row may add a column. The rows wait in `spool` until all columns are known."""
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
        columns = self._with_results(with_added(list(self.columns.results), found))
        spool.seek(0)
        return _Solution(columns, (columns.encode(*pickle.load(spool)) for _ in range(count)))

    def solve_linked(self) -> _Solution:
        """Plan the rows together. The whole table is held in memory."""
        layout, options = self.layout, self.job.options
        pieces = check_all_rows(self.job)
        records = (
            [row for rows in pieces for row in records_of(rows, layout)] if self.job.needs_records else None
        )

        shared_out = []

        def workers_for(parts: int) -> Workers:
            shared_out.append(parts)
            # Small plans are solved sooner than a process starts, so only --jobs gives them one each.
            return self._workers(parts if self.request.jobs else min(2 * parts, layout.rows / _PLAN_ROWS))

        linked = solve_linked(self.job, pieces, workers_for, print_warning, records, progress=True)
        if self.request.scheduler and not shared_out:
            print_warning(
                "--scheduler was not used, as the rows make one plan, which is solved in one process"
            )
        results = linked.results
        columns = self._with_results(results[0])
        if self.request.simulate:
            results = [
                with_simulated_profit(rows.inputs, each, options)
                for rows, each in zip(pieces, results, strict=True)
            ]
        return _Solution(columns, map(columns.encode, pieces, results), linked.notes)

    def write(self, file: BinaryIO, solution: _Solution) -> Tally:
        """Write the parts as they come, and return their counts."""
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
                raise no_rows_error(self.job.table.name)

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
        layout, options = self.layout, self.job.options
        work = Work(layout, options, finish, self.request.simulate)
        chunks = islice(cut(self.job.table, layout, options), chunks_done, None)
        workers = self._workers((layout.rows - rows_done) / chunk_rows(layout, options))
        with closing(workers), closing(solve_in_order(work, chunks, workers, print_warning)) as outcomes:
            yield from outcomes

    def _workers(self, chunks: float) -> Workers:
        scheduler = self.request.scheduler
        return Cluster(scheduler, print_warning) if scheduler else local_workers(self.request.jobs, chunks)


def _unencoded(rows: CheckedRows, results: Results) -> tuple[CheckedRows, Results]:
    return rows, results

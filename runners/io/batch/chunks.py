"""A chunk of rows, and what a worker does with it: it checks the rows, solves them and encodes the results."""

import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

import numpy as np

from runners.io.tables import sizes
from runners.io.tables.cells import CellBlock, Joined, Table
from runners.io.tables.layout import Layout
from runners.io.tables.needs import DELIVERY_DAYS
from runners.io.tables.rows import CheckedRows, check_rows, records_of
from runners.options import Options
from runners.results import blank_columns, write_rows

Results = dict[str, np.ndarray]
#: With `--prove`, a table is cut into this many chunks, unless they would have fewer rows than this.
_PROOF_CHUNKS, _FEWEST_PROOF_ROWS = 256, 4
#: A table with the inputs of this many variations has this many blocks to a chunk.
_MANY_VARIATIONS, _BLOCKS_OF_MIXED_ROWS = 4, 4
#: The rows in a chunk of shops, without and with delivery days. Either takes some seconds to simulate.
_SHOP_ROWS, _WEEKLY_ROWS = 256, 64
CRASH_MESSAGE = "this row crashed its worker, also when solved alone; try it with another solver"


@dataclass(frozen=True)
class Chunk:
    """The rows `start` to `stop` of a block, counted after crossing it with the scenarios and the grid."""

    block: CellBlock
    start: int
    stop: int
    #: A frame's own rows for this chunk, which the user's `customize` sees in place of the checked ones.
    records: Sequence[Mapping[Any, Any]] | None = None

    @property
    def size(self) -> int:
        return self.stop - self.start

    def halves(self) -> tuple["Chunk", "Chunk"]:
        """Split the chunk in two, in the search for a row that crashes its worker."""
        half, records = self.size // 2, self.records
        return (
            replace(self, stop=self.start + half, records=records and records[:half]),
            replace(self, start=self.start + half, records=records and records[half:]),
        )

    def rows(self, layout: Layout) -> CheckedRows:
        """Split the block into cells, and check the chunk's rows."""
        return check_rows(self.block.cells(), layout, self.start, self.stop)


def chunk_rows(layout: Layout, options: Options) -> int:
    """Return how many rows a chunk has. Where rows are slow, as with proofs or shops, chunks are short."""
    if options.prove:
        return min(max(_FEWEST_PROOF_ROWS, layout.rows // _PROOF_CHUNKS), sizes.CHUNK_ROWS)
    if options.simulation and layout.may_hold_shops:
        return min(_WEEKLY_ROWS if DELIVERY_DAYS in layout.filled_inputs else _SHOP_ROWS, sizes.CHUNK_ROWS)
    return _blocks_in_chunk(layout, options) * sizes.CHUNK_ROWS


def _blocks_in_chunk(layout: Layout, options: Options) -> int:
    """Return how many blocks make a chunk.

    Each formulation in a chunk has a fixed cost, so a table that can mix many of them gets longer chunks.
    """
    present = [
        each for each in layout.schema.variations if any(entry.name in layout.inputs for entry in each.inputs)
    ]
    return _BLOCKS_OF_MIXED_ROWS if len(present) >= _MANY_VARIATIONS and not options.prove else 1


def cut(table: Table, layout: Layout, options: Options) -> Iterator[Chunk]:
    """Cut a table into chunks. The cuts do not depend on the workers, so the output is the same however many there
    are.
    """
    blocks, count = table.blocks(), _blocks_in_chunk(layout, options)
    step = min(count * sizes.block_rows(len(layout.header)), chunk_rows(layout, options))
    while some := list(islice(blocks, count)):
        block = Joined(some) if len(some) > 1 else some[0]
        size = block.size * layout.copies
        for start in range(0, max(size, 1), step):  # An empty frame needs its result columns too.
            yield Chunk(block, start, min(start + step, size))


@dataclass(frozen=True)
class Work:
    """What is done with each chunk. It travels to the workers, so it holds no file and no solver."""

    layout: Layout
    options: Options
    #: Turns a chunk's rows and results into what the worker sends back.
    finish: Callable[[CheckedRows, Results], Any]
    #: Whether `--simulate` was given.
    simulates: bool = False

    def __reduce_ex__(self, protocol: Any) -> Any:
        # A worker cannot import a variation or a function from a user's file or notebook, so its code goes along.
        has_code = self.options.variations or self.options.customize
        return (_unpack_work, (self._packed,)) if has_code else super().__reduce_ex__(protocol)

    @cached_property
    def _packed(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps((type(self), [getattr(self, each.name) for each in fields(self)]))

    def solve(self, chunk: Chunk) -> Any:
        """Check and solve a chunk, and return what `finish` makes of it."""
        from runners.solving import (
            solve_inputs,  # This is imported late, so that a bad file is refused at once.
        )

        rows = chunk.rows(self.layout)
        valid = rows.valid
        records: Sequence[Mapping[Any, Any]] | None = None
        if self.options.customize:
            every = records_of(rows, self.layout, chunk.records)
            records = [every[row] for row in valid.tolist()]
        inputs = {name: values[valid] for name, values in rows.inputs.items()}
        solved = solve_inputs(inputs, self.options, records)
        if self.simulates:
            solved = with_simulated_profit(inputs, solved, self.options)
        return self.finish(rows, unanswered_results(rows, "invalid", rows.problems, valid, solved))

    def give_up(self, chunk: Chunk) -> Any:
        """Return the outcome of a chunk that no worker survives."""
        rows = chunk.rows(self.layout)
        messages = {row: f"{rows.name_row(row)}: {CRASH_MESSAGE}" for row in range(rows.size)}
        return self.finish(rows, unanswered_results(rows, "failed", messages))


@lru_cache(maxsize=1)
def _unpack_work(packed: bytes) -> Work:
    """Unpickle the work once in each worker, so that the models compiled for one chunk serve the next."""
    kind, values = pickle.loads(packed)
    return kind(*values)


def with_simulated_profit(inputs: Mapping[str, np.ndarray], results: Results, options: Options) -> Results:
    """Add the columns that `--simulate` asks for."""
    from runners.engine.problem import build_problem
    from runners.solving import add_simulated

    no_rows = np.zeros(len(results["status"]), bool)  # The rows are solved already, so none needs a model.
    return add_simulated(build_problem(inputs, options, only=no_rows), results)


def unanswered_results(
    rows: CheckedRows, status: str, messages: dict[int, str], others: Any = (), solved: Results | None = None
) -> Results:
    """Return results in which the rows with `messages` have this status, and the `others` are as `solved`."""
    results = blank_columns(rows.size, rows.inputs)
    results["status"][list(messages)] = status
    results["message"][list(messages)] = list(messages.values())
    write_rows(results, others, solved or {})
    return {name: results[name] for name in [*(solved or ()), *results]}

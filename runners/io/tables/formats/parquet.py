"""Reading and writing Parquet, a block at a time."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from formulations import InputError
from runners.extras import require
from runners.io.tables import sizes
from runners.io.tables.cells import Cells, Column, Table, as_list, as_text, is_floats
from runners.io.tables.number_text import Numbers

_CHUNKS_IN_A_ROW_GROUP = 8


def arrow() -> Any:
    """Import pyarrow, or say which extra brings it."""
    require("pyarrow.parquet", "parquet", "Parquet")
    return require("pyarrow", "parquet", "Parquet")


def read_parquet(path: Path, name: str) -> Table:
    """Open a Parquet file as a table whose columns are Arrow arrays."""
    pa = arrow()

    @contextmanager
    def opened() -> Iterator[Any]:
        try:
            # A small buffer keeps memory flat even if the whole file is one row group.
            with pa.parquet.ParquetFile(path, buffer_size=2**16, pre_buffer=False) as file:
                yield file
        except (pa.ArrowException, OSError, ValueError) as error:
            raise InputError(f"{name} is not a readable Parquet file: {error}") from error

    with opened() as file:
        schema = file.schema_arrow
    sizes.check_width(len(schema), name)
    # Each block would bring a dictionary of its own, so categories are read as their values.
    types = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in schema.types]

    def blocks() -> Iterator[Cells]:
        first = 1
        with opened() as file:
            for batch in file.iter_batches(sizes.block_rows(len(types)), use_threads=False):
                columns = [column.cast(kind) for column, kind in zip(batch.columns, types, strict=True)]
                yield Cells(range(first, first + len(batch)), columns)
                first += len(batch)

    return Table(name, schema.names, blocks, place="row")


def encode_parquet(columns: dict[str, Column], text_inputs: frozenset[str]) -> bytes:
    """Turn some rows into an Arrow stream. The inputs in `text_inputs` are written as text."""
    pa = arrow()

    def array(name: str, column: Column) -> Any:
        if isinstance(column, Numbers) and name in text_inputs:
            column = [column.unreadable.get(row, text or None) for row, text in enumerate(column.texts())]
        elif isinstance(column, Numbers):
            column = column.values
        if isinstance(column, pa.Array):
            return column
        if is_floats(column):
            return pa.array(column, mask=np.isnan(column))
        if name == "regime":
            return pa.array(column, pa.int64())
        return pa.array([None if cell is None else as_text(cell) for cell in as_list(column)], pa.string())

    batch = pa.record_batch([array(name, column) for name, column in columns.items()], names=list(columns))
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as stream:
        stream.write_batch(batch)
    return sink.getvalue().to_pybytes()


def write_parquet(file: BinaryIO, payloads: Iterable[bytes]) -> None:
    """Write the encoded pieces, gathered into row groups that are large enough to compress well."""
    pa = arrow()
    writer = None
    waiting = []
    with ExitStack() as stack:
        for payload in payloads:
            waiting.append(pa.ipc.open_stream(payload).read_all())
            writer = writer or stack.enter_context(pa.parquet.ParquetWriter(file, waiting[0].schema))
            if len(waiting) == _CHUNKS_IN_A_ROW_GROUP:
                writer.write_table(pa.concat_tables(waiting))
                waiting.clear()
        if writer and waiting:
            writer.write_table(pa.concat_tables(waiting))

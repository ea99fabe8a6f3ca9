"""Opening a file or a DataFrame as a table. A file's format is told from its content, and not from its name."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from formulations import InputError
from formulations.schema import Schema
from runners.io.tables import sizes
from runners.io.tables.cells import Cells, Column, ReadOptions, Table, Warn, quoted
from runners.io.tables.files import rereadable
from runners.io.tables.formats.delimited import read_delimited
from runners.io.tables.formats.json_rows import read_json
from runners.io.tables.formats.parquet import read_parquet
from runners.io.tables.formats.workbook import read_workbook, read_xls
from runners.io.tables.headers import input_of, renamed, renames
from runners.io.tables.unit_text import period_named

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "pd.DataFrame | str | os.PathLike[str]"
#: How JSON begins, once any byte-order mark, white space and the zeros of UTF-16 or UTF-32 are removed.
_JSON = re.compile(rb'\{"|\[[{\]]|\[\[')
_JSON_BELOW_REMARKS = re.compile(rb'(?:\xef\xbb\xbf)?(?:\s*(?://|/\*|#|```).*\n)+\s*\[?\s*\{\s*"')

if TYPE_CHECKING:
    import pandas as pd


def print_warning(message: str) -> None:
    """Print a warning to standard error, as the commands do."""
    print(f"perishopt: warning: {message}", file=sys.stderr)


def read_options(
    rename: Mapping[str, str] | Iterable[str] | None = None, time_unit: str | None = None, **others: Any
) -> ReadOptions:
    """Check a user's keywords or flags for reading a table, and return them as options."""
    if time_unit is not None:
        period_named(time_unit)
    return ReadOptions(rename=renames(rename), time_unit=time_unit, **others)


def open_table(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    """Open a file as a table, and rename its headings as the options ask."""
    return renamed(_read_any_format(path, name, options, warn), options.rename)


def open_source(source: Source, role: str, options: ReadOptions, warn: Warn, stack: ExitStack) -> Table:
    """Open a DataFrame or a file as a table, without renaming its headings. `role` names a frame in messages."""
    if isinstance(source, str | os.PathLike):
        path, name = stack.enter_context(rereadable(os.fspath(source)))
        sought = (*options.headings, *(theirs for theirs, _ in options.rename))
        return open_table(path, name, replace(options, rename=(), headings=sought), warn)

    import pandas as pd

    if not isinstance(source, pd.DataFrame):
        raise InputError(f"{role} must be a DataFrame or a file's name, not a {type(source).__name__}")
    if levels := [name for name in source.index.names if name not in (None, *source)]:
        source = source.reset_index(levels)
    return frame_table(source, role, ReadOptions())


def _read_any_format(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    """Open a file by the reader that its first bytes call for, and warn of flags that this reader cannot use."""
    with path.open("rb") as file:
        head = file.read(256)
    if head.startswith(b"%PDF"):
        raise InputError(f"{name} is a PDF; save the table as .xlsx or CSV")
    is_zipped, is_xls = head.startswith(b"PK\x03\x04"), head.startswith(b"\xd0\xcf\x11\xe0")
    is_parquet = head.startswith(b"PAR1")
    is_json = bool(_JSON.match(head.translate(None, b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")))
    is_binary = is_zipped or is_xls or is_parquet
    if options.sheet is not None and not (is_zipped or is_xls):
        raise InputError(f"--sheet is for workbooks, and {name} is not one")
    if options.encoding and is_binary:
        warn(f"--encoding has no effect on {name}, which is not a text file")
    if options.delimiter and (is_binary or is_json):
        warn(f"--delimiter has no effect on {name}, which is not delimited text")
    if is_zipped:
        return read_workbook(path, name, options, warn)
    if is_xls:
        return read_xls(path, name, options, warn)
    if is_parquet:
        return read_parquet(path, name)
    if is_json:
        return read_json(path, name, options, warn)
    if _JSON_BELOW_REMARKS.match(head):
        raise InputError(f"{name} has a comment or a ``` line above its JSON; leave only the JSON")
    return read_delimited(path, name, options, warn)


def no_rows_error(name: str) -> InputError:
    """Return the error for a table that has only a header."""
    return InputError(f"{name} has no rows below its header")


def frame_table(frame: "pd.DataFrame", name: str, options: ReadOptions) -> Table:
    """Present a DataFrame as a table whose rows go by their index labels. An empty frame has one empty block."""
    columns = [_series_as_column(frame.iloc[:, position]) for position in range(frame.shape[1])]

    def blocks() -> Iterator[Cells]:
        for start in range(0, max(len(frame), 1), sizes.CHUNK_ROWS):
            rows = slice(start, start + sizes.CHUNK_ROWS)
            yield Cells(frame.index[rows].tolist(), [column[rows] for column in columns])

    table = Table(name, [str(label) for label in frame.columns], blocks, place="row")
    return renamed(table, options.rename)


def warn_of_inputs_in_index(frame: "pd.DataFrame", schema: Schema, warn: Warn) -> None:
    """Warn of each level of a frame's index that is named like an input, because it is not read as one."""
    columns = {input_of(heading, schema) for heading in frame.columns}
    for level in frame.index.names:
        if input_of(level, schema) not in (None, *columns):
            warn(f"the index {quoted(level)} only labels the rows; for it to be an input, call reset_index()")


def _series_as_column(series: "pd.Series") -> Column:
    """Return a frame's column as an array if it is numeric, and otherwise as a list with None for a missing value."""
    if series.dtype.kind in "iu" and not series.hasnans:
        return series.to_numpy(dtype=getattr(series.dtype, "numpy_dtype", series.dtype))
    if series.dtype.kind in "iuf":
        is_single = series.dtype.kind == "f" and getattr(series.dtype, "itemsize", 8) == 4
        return series.to_numpy(dtype=np.float32 if is_single else float, na_value=np.nan)
    cells = series.tolist()
    for position in np.flatnonzero(series.isna()).tolist():
        cells[position] = None
    return cells

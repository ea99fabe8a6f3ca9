"""Opening a table in any format that we read. The format is told from the content, not from the name."""

import os
import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from formulations import InputError
from runners.io.tables.cells import ReadOptions, Table, Warn
from runners.io.tables.data_frames import frame_table
from runners.io.tables.files import rereadable
from runners.io.tables.formats.binary_workbooks import read_xls
from runners.io.tables.formats.delimited import read_delimited
from runners.io.tables.formats.json_rows import read_json
from runners.io.tables.formats.parquet import read_parquet
from runners.io.tables.formats.workbook import read_workbook
from runners.io.tables.renaming import renamed, renames
from runners.io.tables.unit_text import period_named

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "pd.DataFrame | str | os.PathLike[str]"
#: After any byte-order mark and white space, in any Unicode encoding.
_JSON = re.compile(rb'\{"|\[[{\]]|\[\[')
_JSON_BELOW_REMARKS = re.compile(rb'(?:\xef\xbb\xbf)?(?:\s*(?://|/\*|#|```).*\n)+\s*\[?\s*\{\s*"')


def print_warning(message: str) -> None:
    print(f"perishopt: warning: {message}", file=sys.stderr)


def read_options(
    rename: Mapping[str, str] | Iterable[str] | None = None, time_unit: str | None = None, **others: Any
) -> ReadOptions:
    """Checked options, from a user's keywords or flags."""
    if time_unit is not None:
        period_named(time_unit)
    return ReadOptions(rename=renames(rename), time_unit=time_unit, **others)


def open_table(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    """The table under its new headings."""
    return renamed(_read_any_format(path, name, options, warn), options.rename)


def open_source(source: Source, role: str, options: ReadOptions, warn: Warn, stack: ExitStack) -> Table:
    """A frame or a file, under its own headings. `role` names a frame in messages."""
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
    return InputError(f"{name} has no rows below its header")

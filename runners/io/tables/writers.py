"""The output formats. Workers `encode` their rows, and the parent `write`s the pieces in order."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from types import NoneType
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
import orjson

from formulations import InputError
from runners.io.tables.cells import Column, as_list, as_texts, is_floats
from runners.io.tables.files import open_output
from runners.io.tables.formats.delimited import escape_all
from runners.io.tables.formats.json_rows import encode_json_lines
from runners.io.tables.formats.parquet import arrow, encode_parquet, write_parquet
from runners.io.tables.formats.workbook import excel
from runners.io.tables.formats.workbook_writer import encode_workbook, write_workbook
from runners.io.tables.number_text import Numbers, format_floats

if TYPE_CHECKING:
    import pandas as pd

_KINDS = {
    "": "csv", ".csv": "csv", ".txt": "csv", ".tsv": "tsv", ".xlsx": "xlsx",
    ".parquet": "parquet", ".pq": "parquet", ".jsonl": "jsonl", ".ndjson": "jsonl",
}  # fmt: skip
_DELIMITERS = {"csv": ",", "tsv": "\t"}
# Semicolons and tabs are quoted too, because a spreadsheet may split on them and find a formula behind one.
_QUOTED_FOR = '",;\t\r\n'
_NEEDS_QUOTES = re.compile(f"[{_QUOTED_FOR}]")


@dataclass(frozen=True)
class Format:
    """One of the formats that we write."""

    kind: str
    #: The input columns that Parquet has to hold as text.
    text_inputs: frozenset[str] = frozenset()

    def encode(self, columns: dict[str, Column]) -> bytes:
        """Turn some rows into a piece of the output, which a worker can send back cheaply."""
        if self.kind == "parquet":
            return encode_parquet(columns, self.text_inputs)
        if self.kind == "xlsx":
            return encode_workbook(columns)
        if self.kind == "jsonl":
            return encode_json_lines(columns)
        fields: list[list[str]] = []
        for are_floats, group in groupby(columns.values(), is_floats):
            run = list(group)
            fields += [_float_fields(run, _DELIMITERS[self.kind])] if are_floats else map(_fields, run)
        return self._lines(zip(*fields, strict=True))

    def write(self, file: BinaryIO, names: list[str], payloads: Iterable[bytes]) -> None:
        """Write the header and then the encoded pieces."""
        if self.kind == "parquet":
            write_parquet(file, payloads)
        elif self.kind == "xlsx":
            write_workbook(file, names, payloads)
        else:
            # The header waits for the first rows, so that a run that cannot start prints nothing.
            header = self._lines([_text_fields(names)]) if self.kind in _DELIMITERS else b""
            for payload in payloads:
                file.writelines([header, payload])
                header = b""

    def write_columns(self, file: BinaryIO, columns: dict[str, Column]) -> None:
        """Write a whole table at once."""
        with_text = [name for name, each in columns.items() if isinstance(each, Numbers) and each.unreadable]
        self.write(file, list(columns), [replace(self, text_inputs=frozenset(with_text)).encode(columns)])

    def _lines(self, rows: Iterable[Iterable[str]]) -> bytes:
        return "\n".join([*map(_DELIMITERS[self.kind].join, rows), ""]).encode(errors="replace")


def format_of(path: Path | None) -> Format:
    """Return the format that a file's name asks for. Standard output gets CSV."""
    kind = _KINDS.get(path.suffix.lower() if path else "")
    if kind is None:
        raise InputError(f"cannot tell the format of {path}; end it in .csv, .tsv, .xlsx, .parquet or .jsonl")
    if kind == "xlsx":
        excel()
    elif kind == "parquet":
        arrow()
    return Format(kind)


def write_frame(path: Path | None, frame: "pd.DataFrame") -> None:
    """Write a DataFrame without its index, in the format that the file's name asks for."""
    columns = {
        name: cells.to_numpy() if cells.dtype.kind == "f" else cells.to_numpy(object, na_value=None).tolist()
        for name, cells in frame.items()
    }
    output_format = format_of(path)
    with open_output(path) as file:
        output_format.write_columns(file, columns)


def _fields(column: Column) -> list[str]:
    """Return a column's cells as the fields of a delimited file."""
    if isinstance(column, Numbers):
        fields = list(column.texts()) if column.unreadable else column.texts()
        for position, text in zip(
            column.unreadable, _text_fields([*column.unreadable.values()]), strict=True
        ):
            fields[position] = text
        return fields
    cells = as_list(column)
    # Results such as the status repeat a few values, which are then each prepared once.
    if set(map(type, cells)) <= {str, int, NoneType} and 4 * len(distinct := list(set(cells))) < len(cells):
        prepared = dict(zip(distinct, _text_fields(as_texts(distinct)), strict=True))
        return list(map(prepared.__getitem__, cells))
    return _text_fields(as_texts(cells))


def _float_fields(columns: list[np.ndarray], delimiter: str) -> list[str]:
    """Join neighbouring columns of floats into one text for each row, since a string for every cell costs the most."""
    block = np.column_stack(columns)
    text = orjson.dumps(block, option=orjson.OPT_SERIALIZE_NUMPY).translate(None, b"null").decode()
    rows = text[2:-2].split("],[")[: len(block)]
    for row in np.flatnonzero(np.isinf(block).any(axis=1)):
        rows[row] = ",".join(format_floats(block[row]))
    return rows if delimiter == "," else [row.replace(",", delimiter) for row in rows]


def _text_fields(texts: list[str]) -> list[str]:
    """Escape the texts that a spreadsheet would take for formulas, and quote those that need it."""
    texts = escape_all(texts)
    joined = "".join(texts)
    if not any(mark in joined for mark in _QUOTED_FOR):
        return texts
    return ['"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text for text in texts]

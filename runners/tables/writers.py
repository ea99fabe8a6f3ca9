"""The output formats. Workers `encode` their rows, and the parent `write`s the pieces in order."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from formulations import InputError
from runners.tables.cells import Column, as_texts
from runners.tables.formulas import escape_all
from runners.tables.json_lines import encode_json_lines
from runners.tables.number_text import Numbers, format_floats
from runners.tables.parquet import arrow, encode_parquet, write_parquet
from runners.tables.workbook import excel
from runners.tables.workbook_writer import encode_workbook, write_workbook

_KINDS = {
    "": "csv", ".csv": "csv", ".txt": "csv", ".tsv": "tsv", ".xlsx": "xlsx",
    ".parquet": "parquet", ".pq": "parquet", ".jsonl": "jsonl", ".ndjson": "jsonl",
}  # fmt: skip
_DELIMITERS = {"csv": ",", "tsv": "\t"}
# Semicolons and tabs too, because a spreadsheet may split on them and find a formula behind one.
_NEEDS_QUOTES = re.compile('[",;\t\r\n]')


@dataclass(frozen=True)
class Format:
    kind: str
    #: The input columns that Parquet has to hold as text.
    text_inputs: frozenset[str] = frozenset()

    def encode(self, columns: dict[str, Column]) -> bytes:
        if self.kind == "parquet":
            return encode_parquet(columns, self.text_inputs)
        if self.kind == "xlsx":
            return encode_workbook(columns)
        if self.kind == "jsonl":
            return encode_json_lines(columns)
        return self._lines(zip(*map(_fields, columns.values()), strict=True))

    def write(self, file: BinaryIO, names: list[str], payloads: Iterable[bytes]) -> None:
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

    def _lines(self, rows: Iterable[Iterable[str]]) -> bytes:
        return "\n".join([*map(_DELIMITERS[self.kind].join, rows), ""]).encode(errors="replace")


def format_of(path: Path | None) -> Format:
    """The format that a file's name asks for; CSV for standard output."""
    kind = _KINDS.get(path.suffix.lower() if path else "")
    if kind is None:
        raise InputError(f"cannot tell the format of {path}; end it in .csv, .tsv, .xlsx, .parquet or .jsonl")
    if kind == "xlsx":
        excel()
    elif kind == "parquet":
        arrow()
    return Format(kind)


def _fields(column: Column) -> list[str]:
    if isinstance(column, Numbers):
        fields = list(column.texts())
        for position, text in zip(
            column.unreadable, _text_fields([*column.unreadable.values()]), strict=True
        ):
            fields[position] = text
        return fields
    if isinstance(column, np.ndarray) and column.dtype.kind == "f":
        return format_floats(column)
    return _text_fields(as_texts(column))


def _text_fields(texts: list[str]) -> list[str]:
    texts = escape_all(texts)
    if not _NEEDS_QUOTES.search("".join(texts)):
        return texts
    return ['"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text for text in texts]

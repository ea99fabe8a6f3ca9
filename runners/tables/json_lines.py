"""JSON Lines: one object to a line."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import orjson

from formulations import InputError
from runners.tables import sizes
from runners.tables.cells import Cells, Column, ReadOptions, Table, Warn, as_text
from runners.tables.delimited import read_lines
from runners.tables.encoding import detect_encoding
from runners.tables.values import python_values


def read_json_lines(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    encoding = detect_encoding(path, name, options.encoding, warn)

    def objects() -> Iterator[tuple[int, dict[str, Any]]]:
        for number, line in enumerate(read_lines(path, name, encoding), 1):
            if line.strip():
                try:
                    found = orjson.loads(line)
                except orjson.JSONDecodeError:
                    found = None
                if not isinstance(found, dict):
                    raise InputError(f"{name}, line {number}: JSON Lines needs one whole object on each line")
                yield number, found

    keys: dict[str, Any] = {}
    for _, found in objects():
        keys.update(found)
        sizes.check_width(len(keys), name)

    def blocks() -> Iterator[Cells]:
        rest = objects()
        while rows := dict(islice(rest, sizes.block_rows(len(keys)))):
            yield Cells(list(rows), [[row.get(key) for row in rows.values()] for key in keys])

    return Table(name, list(keys), blocks)


def encode_json_lines(columns: dict[str, Column]) -> bytes:
    rows = zip(*map(python_values, columns.values()), strict=True)
    return b"".join(
        orjson.dumps(dict(zip(columns, row, strict=True)), default=_simple, option=orjson.OPT_APPEND_NEWLINE)
        for row in rows
    )


def _simple(cell: Any) -> float | str:
    return float(cell) if isinstance(cell, float) else as_text(cell)

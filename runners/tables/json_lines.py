"""JSON Lines: one object to a line."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import orjson

from formulations import InputError
from runners.tables import sizes
from runners.tables.cells import Cells, Column, ReadOptions, Table, Warn, as_text
from runners.tables.encoding import detect_encoding
from runners.tables.values import python_values


def read_json_lines(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    encoding = detect_encoding(path, name, options.encoding, warn)

    def objects() -> Iterator[tuple[int, dict[str, Any]]]:
        with path.open(encoding=encoding) as file:
            for number, line in enumerate(file, 1):
                if line.strip():
                    yield number, _object(line, f"{name}, line {number}")

    keys: dict[str, Any] = {}
    for _, found in objects():
        keys.update(found)
        sizes.check_width(len(keys), name)

    def blocks() -> Iterator[Cells]:
        rest = objects()
        while rows := dict(islice(rest, sizes.block_rows(len(keys)))):
            yield Cells(list(rows), [[row.get(key) for row in rows.values()] for key in keys])

    return Table(name, list(keys), blocks)


def _object(line: str, place: str) -> dict[str, Any]:
    with suppress(orjson.JSONDecodeError):
        if isinstance(found := orjson.loads(line), dict):
            return found
    raise InputError(f"{place}: JSON Lines needs one whole object on each line")


def encode_json_lines(columns: dict[str, Column]) -> bytes:
    rows = zip(*map(python_values, columns.values()), strict=True)
    return b"".join(
        orjson.dumps(dict(zip(columns, row, strict=True)), default=_simple, option=orjson.OPT_APPEND_NEWLINE)
        for row in rows
    )


def _simple(cell: Any) -> float | str:
    return float(cell) if isinstance(cell, float) else as_text(cell)

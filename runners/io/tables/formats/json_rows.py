"""Reading JSON, as an array of objects or with one object on each line, and writing the latter."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import orjson

from formulations import InputError
from runners.io.tables import sizes
from runners.io.tables.cells import Cells, Column, ReadOptions, Table, Warn, as_text, quoted
from runners.io.tables.formats.encoding import detect_encoding
from runners.io.tables.headers import input_of
from runners.io.tables.number_text import python_values


def read_json(path: Path, name: str, options: ReadOptions, warn: Warn) -> Table:
    """Open a JSON file as a table whose headings are all the keys that its objects have."""
    encoding = detect_encoding(path, name, options.encoding, warn, longest_line=sizes.MAX_WORKBOOK_BYTES)
    array = _read_array(path, name, encoding, warn)

    def objects() -> Iterator[tuple[int, dict[str, Any]]]:
        if array is not None:
            yield from enumerate(array, 1)
            return
        with path.open(encoding=encoding) as file:
            for number, line in enumerate(file, 1):
                if line.strip():
                    yield number, _parse_object(line, f"{name}, line {number}")

    keys: dict[str, Any] = {}
    for _, found in objects():
        keys.update(found)
        sizes.check_width(len(keys), name)
    with path.open(encoding=encoding) as file:
        documents: Iterable[str] = filter(str.strip, file) if array is None else [file.read()]
        if repeated := _repeated_keys(documents):
            warn(
                f"{name}: an object gives {', '.join(map(quoted, repeated[:10]))} twice, and the last value was read"
            )

    def blocks() -> Iterator[Cells]:
        rest = objects()
        while rows := dict(islice(rest, sizes.block_rows(len(keys)))):
            yield Cells(list(rows), [[row.get(key) for row in rows.values()] for key in keys])

    return Table(name, list(keys), blocks, place="line" if array is None else "object")


def _read_array(path: Path, name: str, encoding: str, warn: Warn) -> list[dict[str, Any]] | None:
    """Return the objects of a file that is one JSON document, or None if it is JSON Lines."""
    with path.open(encoding=encoding) as file:
        first, *others = islice(filter(str.strip, file), 2)
    with suppress(InputError):
        if others and _parse_object(first, name) is not None:
            return None
    if path.stat().st_size > sizes.MAX_WORKBOOK_BYTES:
        raise InputError(f"{name} is over {sizes.MAX_WORKBOOK_BYTES // 2**20} MiB; write it as JSON Lines")
    try:
        found = orjson.loads(path.read_text(encoding=encoding))
    except orjson.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: this is not JSON ({error.msg})") from error
    if isinstance(found, dict):
        found = _rows_in(found, name, warn)
    if not _are_objects(found):
        raise InputError(f'{name} must be an array of objects, one for each row: [{{"a": 200, ...}}, ...]')
    return found


def _rows_in(document: dict[str, Any], name: str, warn: Warn) -> list[Any]:
    """Return the list in a document such as {"items": [...]}. If an input stands beside it, the document is one
    item.
    """
    lists = [
        key for key, value in document.items() if isinstance(value, list) and value and _are_objects(value)
    ]
    if len(lists) != 1 or any(map(input_of, document)):
        return [document]
    if others := [quoted(key) for key in document if key not in lists]:
        warn(f"{name}: only the list {quoted(lists[0])} was read, and not {', '.join(others[:10])}")
    return document[lists[0]]


def _repeated_keys(documents: Iterable[str]) -> list[str]:
    """List the keys that some object gives twice, with different values.

    orjson silently keeps the last value, so the standard library's parser has to look.
    """
    repeated: dict[str, None] = {}

    def note(pairs: list[tuple[str, Any]]) -> None:
        if len(last := dict(pairs)) < len(pairs):
            repeated.update({key: None for key, value in pairs if value != last[key]})

    decoder = json.JSONDecoder(object_pairs_hook=note)
    for text in documents:
        with suppress(RecursionError):
            decoder.decode(text)
    return list(repeated)


def _are_objects(values: list[Any]) -> bool:
    return all(isinstance(value, dict) for value in values)


def _parse_object(line: str, place: str) -> dict[str, Any]:
    with suppress(orjson.JSONDecodeError):
        if isinstance(found := orjson.loads(line), dict):
            return found
    raise InputError(f"{place}: JSON Lines needs one whole object on each line")


def encode_json_lines(columns: dict[str, Column]) -> bytes:
    """Write each row as a JSON object on a line of its own."""
    rows = zip(*map(python_values, columns.values()), strict=True)
    return b"".join(
        orjson.dumps(
            dict(zip(columns, row, strict=True)), default=_as_json_value, option=orjson.OPT_APPEND_NEWLINE
        )
        for row in rows
    )


def _as_json_value(cell: Any) -> float | str:
    return float(cell) if isinstance(cell, float) else as_text(cell)

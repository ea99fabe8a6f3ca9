"""The finished chunks of a run, kept beside its output so that it can be resumed.

The first line is JSON that identifies the run. Each chunk follows as its length, its checksum, a line of
JSON and its parts. Nothing in it is ever unpickled.
"""

import json
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO

from formulations import InputError
from runners.io.batch.output_columns import Part
from runners.io.batch.summary import Tally
from runners.io.tables.files import open_private

_FRAME = struct.Struct("<QI")
_SIGNATURE = b"perishopt journal "


class Journal:
    """The journal beside one output file. `identity` holds all that the output depends on."""

    def __init__(self, output: Path, identity: dict[str, Any]) -> None:
        self.path = output.with_name(output.name + ".resume")
        #: How many chunks are safely in the file.
        self.chunks = 0
        self._identity = json.loads(json.dumps(identity, default=repr))
        self._file: BinaryIO | None = None

    def exists(self) -> bool:
        """Tell whether an earlier run left a journal. Someone else's file of that name is refused, and never
        touched.
        """
        if not self.path.exists() or not self.path.stat().st_size:
            return False
        with self.path.open("rb") as file:
            if not _SIGNATURE.startswith(file.read(len(_SIGNATURE))):
                raise InputError(f"{self.path} is in the way of this run's journal; move it or change -o")
        return True

    def replay(self) -> Iterator[list[Part]]:
        """Yield the earlier run's chunks, up to the first that is torn. New chunks are then added after them."""
        self._file = file = open_private(self.path)
        self._check_identity(file.readline())
        size = self.path.stat().st_size
        while True:
            start = file.tell()
            length, checksum = _FRAME.unpack(file.read(_FRAME.size).ljust(_FRAME.size, b"\xff"))
            record = file.read(length) if length <= size else b""
            if not record or zlib.crc32(record) != checksum:
                file.seek(start)
                file.truncate()
                return
            self.chunks += 1
            yield _decode(record)

    def add(self, parts: list[Part]) -> None:
        """Append one finished chunk. The first one starts the file afresh."""
        if self._file is None:
            self._file = open_private(self.path)
            self._file.truncate(0)
            self._file.write(_SIGNATURE + json.dumps(self._identity).encode() + b"\n")
        index = json.dumps([[len(part.payload), asdict(part.tally)] for part in parts])
        record = b"".join([index.encode(), b"\n", *(part.payload for part in parts)])
        self._file.writelines([_FRAME.pack(len(record), zlib.crc32(record)), record])
        self._file.flush()
        self.chunks += 1

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError):  # This fails on a full disk, and `replay` then drops the torn end.
                self._file.close()

    def _check_identity(self, line: bytes) -> None:
        try:
            earlier = json.loads(line.removeprefix(_SIGNATURE))
        except ValueError:
            raise InputError(f"cannot resume: {self.path} is damaged; run again without --resume") from None
        changed = [name for name, value in self._identity.items() if earlier.get(name) != value]
        if changed:
            raise InputError(
                f"cannot resume: the {' and the '.join(changed)} changed since the interrupted run; "
                "undo that, or run again without --resume"
            )


def _decode(record: bytes) -> list[Part]:
    index, _, payloads = record.partition(b"\n")
    parts = []
    for length, tally in json.loads(index):
        parts.append(Part(payloads[:length], Tally(**tally)))
        payloads = payloads[length:]
    return parts

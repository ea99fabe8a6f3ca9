"""Getting a source as a plain file that can be read more than once."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from formulations import InputError
from runners.io.tables import sizes

STANDARD_STREAM = "-"
_PACKINGS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}


@contextmanager
def rereadable(source: str | Path) -> Iterator[tuple[Path, str]]:
    """The file, and its name for messages. A pipe is copied, and a compressed file unpacked, to a new one."""
    path = Path(source)
    is_standard = str(source) == STANDARD_STREAM
    name = "standard input" if is_standard else str(source)
    if not is_standard and (not path.exists() or path.is_dir()):
        raise InputError(f"{source} is a folder, not a file" if path.is_dir() else f"{source}: no such file")
    if is_standard and sys.stdin is None:
        raise InputError("standard input is closed")
    with ExitStack() as stack:
        if is_standard or not path.is_file():
            pipe = sys.stdin.buffer if is_standard else stack.enter_context(path.open("rb"))
            with _new_file(stack) as (path, file):
                shutil.copyfileobj(pipe, file)
        with path.open("rb") as file:
            head = file.read(16)
        for start, unpack in _PACKINGS.items():
            if re.match(start, head):
                with unpack(path) as packed, _new_file(stack) as (path, file):
                    file.writelines(_unpacked(packed, name))
        yield path, name


@contextmanager
def using_temporary_folder() -> Iterator[None]:
    """A failure to write is reported as the temporary folder's, and not the output's."""
    try:
        yield
    except OSError as error:
        folder = f" {tempfile.tempdir}" if tempfile.tempdir else ""
        raise InputError(
            f"cannot write to the temporary folder{folder}: {error.strerror or error}; "
            "make room there, or set TMPDIR to another folder"
        ) from error


@contextmanager
def _new_file(stack: ExitStack) -> Iterator[tuple[Path, IO[bytes]]]:
    with using_temporary_folder():
        path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="perishopt-")), "input")
        with path.open("wb") as file:
            yield path, file


def _unpacked(packed: IO[bytes], name: str) -> Iterator[bytes]:
    size = 0
    try:
        while piece := packed.read(2**20):
            size += len(piece)
            if size > sizes.MAX_UNPACKED_BYTES:
                limit = sizes.MAX_UNPACKED_BYTES // 2**30
                raise InputError(f"{name} unpacks to over {limit} GiB; unpack it yourself")
            yield piece
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{name} is compressed, but damaged or cut short ({error})") from error

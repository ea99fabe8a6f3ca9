"""Opening files safely: an input that can be read more than once, and an output that appears whole or not at all."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, BinaryIO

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
    """Yield a source as a plain file that can be read more than once, and its name for messages.

    A pipe is copied to a temporary file, and a compressed file is unpacked to one.
    """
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
                    file.writelines(_unpack(packed, name))
        yield path, name


@contextmanager
def using_temporary_folder() -> Iterator[None]:
    """Report a failure to write within the block as the temporary folder's, and not as the output's."""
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


def _unpack(packed: IO[bytes], name: str) -> Iterator[bytes]:
    """Yield the content of a compressed file in pieces, up to the limit on its size."""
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


def is_stream(path: Path | None) -> bool:
    """Tell whether an output is standard output, a pipe or a device, which can be written to but not replaced."""
    if path is None:
        return True
    is_device = path.parent in (Path("/dev"), Path("/dev/fd"))
    return path.exists() and not path.is_dir() and (is_device or not path.is_file())


def refuse_same_file(source: str, path: Path | None) -> None:
    """Stop if the output is the input, under any name or through a redirection."""
    try:
        read = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        written = os.fstat(sys.stdout.fileno()) if path is None else path.stat()
    except (OSError, ValueError):
        return  # One of them does not exist, or is a stream with no file behind it.
    if os.path.samestat(read, written) and stat.S_ISREG(read.st_mode):
        raise InputError(f"{path or 'standard output'} is the input file; write the results elsewhere")


def open_private(path: Path) -> BinaryIO:
    """Open one of our working files to read and write, without emptying it or following a planted link."""
    flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
    return os.fdopen(os.open(path, flags, 0o666), "r+b")


@contextmanager
def open_output(path: Path | None) -> Iterator[BinaryIO]:
    """Write to a draft beside `path`, which takes its place only if the block ends without an error."""
    try:
        with _standard_output() if path is None else _open_to_write(path) as file:
            yield file
    except OSError as error:
        is_ours = error.filename is None or (path and path.name in str(error.filename))
        if not (is_ours and error.strerror) or isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"cannot write {path or 'standard output'}: {error.strerror}") from error


def _open_to_write(path: Path) -> AbstractContextManager[BinaryIO]:
    return path.open("ab") if is_stream(path) else _replacing(path)


@contextmanager
def _standard_output() -> Iterator[BinaryIO]:
    sys.stdout.flush()
    yield sys.stdout.buffer
    sys.stdout.buffer.flush()


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a draft beside `path`, and put it in the place of `path` once it is complete."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if target.exists():
        path.open(
            "ab"
        ).close()  # This fails early if the file is read-only, or open in a Windows spreadsheet.
    # The draft has a fixed name, so that the next run clears the draft of one that was killed.
    draft = target.with_name(f".{target.name}.draft")
    file = open_private(draft)
    if not _lock(file, draft):
        file.close()
        raise InputError(f"cannot write {path}: another run is writing it")
    try:
        file.truncate(0)
        if target.exists():
            shutil.copymode(target, draft)
        yield file
        file.flush()
        os.fsync(file.fileno())
        if sys.platform == "win32":
            file.close()  # Windows cannot rename an open file.
        draft.replace(target)
    except BaseException:
        with suppress(OSError):  # Closing flushes, which fails again on a full disk.
            file.close()
        draft.unlink(missing_ok=True)
        raise
    file.close()


def _lock(file: BinaryIO, path: Path) -> bool:
    """Try to lock a draft against another run that writes the same output, and tell whether that succeeded."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The other run may have finished, and renamed this file, just before we got the lock.
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except (BlockingIOError, PermissionError, FileNotFoundError):
        return False
    except OSError:
        return True  # This file system has no locks.


def prepare(folder: Path, names: Iterable[str], source: str | None = None) -> None:
    """Create a folder of results, and find out before a long run if the files of these `names` cannot be written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"cannot write into {folder}: it is a file, not a folder")
    probe = folder / ".perishopt-probe"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}") from error
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"cannot write {folder / name}: it is a folder")
        if source:
            refuse_same_file(source, folder / name)

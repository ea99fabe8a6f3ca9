"""An output file that appears whole or not at all."""

import os
import shutil
import stat
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from formulations import InputError


def is_stream(path: Path | None) -> bool:
    """Whether this is standard output, a pipe or a device, which can be written to but not replaced."""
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
        return  # one of them does not exist, or is a stream with no file behind it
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
        with _standard_output() if path is None else _opened(path) as file:
            yield file
    except OSError as error:
        is_ours = error.filename is None or (path and path.name in str(error.filename))
        if not (is_ours and error.strerror) or isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"cannot write {path or 'standard output'}: {error.strerror}") from error


def _opened(path: Path) -> AbstractContextManager[BinaryIO]:
    return path.open("ab") if is_stream(path) else _replacing(path)


@contextmanager
def _standard_output() -> Iterator[BinaryIO]:
    sys.stdout.flush()
    yield sys.stdout.buffer
    sys.stdout.buffer.flush()


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if target.exists():
        path.open("ab").close()  # fails now if the file is read-only, or open in a Windows spreadsheet
    # A fixed name, so that the next run clears the draft of one that was killed.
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
            file.close()  # Windows cannot rename an open file
        draft.replace(target)
    except BaseException:
        with suppress(OSError):  # closing flushes, which fails again on a full disk
            file.close()
        draft.unlink(missing_ok=True)
        raise
    file.close()


def _lock(file: BinaryIO, path: Path) -> bool:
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
        return True  # this file system has no locks

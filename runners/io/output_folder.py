"""A folder of results, for `export` and `compare`."""

from collections.abc import Iterable
from pathlib import Path

from formulations import InputError
from runners.io.tables.output import refuse_same_file


def prepare(folder: Path, names: Iterable[str], source: str | None = None) -> None:
    """Find out before a long run, and not after it, that its files cannot be written."""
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

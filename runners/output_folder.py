"""A folder of results, for `export` and `compare`."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from formulations import InputError
from runners.tables.output import open_output, refuse_same_file
from runners.tables.writers import Format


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


def write_table(path: Path, table: pd.DataFrame) -> None:
    columns = {
        name: column.to_numpy()
        if column.dtype == float
        else ["" if pd.isna(cell) else str(cell) for cell in column]
        for name, column in table.items()
    }
    csv = Format("csv")
    with open_output(path) as file:
        csv.write(file, list(columns), [csv.encode(columns)])

"""The limits on a table's size, which keep a damaged or hostile file from using up the memory, and the size of its
chunks.
"""

from formulations import InputError

MAX_CELL_CHARACTERS = 131_072  # This is the csv module's own limit.
MAX_LINE_CHARACTERS = 4_000_000
MAX_COLUMNS = 5_000
MAX_ROWS_ABOVE_HEADER = 100
MAX_GRID_POINTS = 1_000_000
MAX_CROSSED_ROWS = 100_000_000
MAX_WORKBOOK_BYTES = 512 * 2**20
MAX_WORKBOOK_CELLS = 50_000_000
MAX_UNPACKED_BYTES = 16 * 2**30

CHUNK_ROWS = 4_096
#: Very wide rows are read in shorter blocks, so that memory stays flat for them too.
BLOCK_CELLS = 1_000_000
BLOCK_CHARACTERS = 16_000_000


def block_rows(width: int) -> int:
    """Return how many rows of this width are read at once."""
    return min(CHUNK_ROWS, BLOCK_CELLS // max(width, 1))


def check_width(width: int, name: str) -> None:
    """Refuse a table with too many columns."""
    if width > MAX_COLUMNS:
        raise InputError(f"{name} has {width:,} columns; the limit is {MAX_COLUMNS:,}")


def check_workbook(unpacked: int, name: str) -> None:
    """Refuse a workbook that unpacks to too many bytes."""
    if unpacked > MAX_WORKBOOK_BYTES:
        size, limit = unpacked // 2**20, MAX_WORKBOOK_BYTES // 2**20
        raise InputError(f"{name} unpacks to {size:,} MiB; the limit is {limit} MiB, so save it as CSV")

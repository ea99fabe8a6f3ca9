"""Files as frames, for the tests of what is read and what was written."""

from pathlib import Path

import pandas as pd

from runners.io.item_lists import valid_rows
from runners.io.tables.cells import ReadOptions, as_texts
from runners.io.tables.formats.delimited import unescape
from runners.io.tables.headers import RESULT_NAMES, locate_inputs
from runners.io.tables.sources import open_table, print_warning
from runners.results import TEXT_COLUMNS


def read_items(path, options=None, fill=None, warn=print_warning):
    """A file's inputs under their full names, as the engine gets them. The first bad row raises InputError."""
    pieces, _ = valid_rows(path, options or ReadOptions(), warn, fill)
    return pd.concat([pd.DataFrame(rows.inputs) for rows in pieces], ignore_index=True)


def read_back(path):
    """Inputs under their full names. They and the numeric results are floats, and the rest is text."""
    table = open_table(Path(path), str(path), ReadOptions(), print)
    inputs = {at: name for name, at in locate_inputs(table.header, table.name).items()}
    blocks = [block.cells() for block in table.blocks()]
    columns = {}
    for at, heading in enumerate(table.header):
        name = inputs.get(at, heading)
        texts = [text for block in blocks for text in as_texts(block.columns[at])]
        if (at in inputs or name in RESULT_NAMES) and name not in ("demand_curve", *TEXT_COLUMNS):
            columns[name] = list(map(_number, texts))
        else:
            columns[name] = list(map(unescape, texts)) if table.is_delimited else texts
    return pd.DataFrame(columns)


def _number(text):
    try:
        return float(text)
    except ValueError:
        return float("nan")

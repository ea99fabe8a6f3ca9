"""Telling a row of totals from an item: by its label, by what it lacks, and by its arithmetic."""

import re
from dataclasses import dataclass

import numpy as np

#: Every label holds one of these, so a text without them needs no closer look.
STEMS = ("tota", "sum", "gesamt", "average", "avg", "mean", "того", "合计", "总计", "小计", "合計")
_SUBTOTAL = r"(?:grand|sub|sous)[ -]?tota+l[es]?|zwischensumme|gesamtsumme"
_TOTAL = rf"{_SUBTOTAL}|tota+l[es]?|sum|summ[ae]|(?:ins)?gesamt|итого|合计|总计|小计|合計"
_AVERAGE = "average|avg|mean"
_LABEL = re.compile(rf"(?<!\w)(?:{_TOTAL}|{_AVERAGE})(?!\w)", re.IGNORECASE)
#: A sheet shows its sums rounded.
_TOLERANCE = 2e-3
#: With more rows to judge than this, only those larger than a neighbour are, and against this many rows.
_MANY = 64


@dataclass(frozen=True)
class Window:
    """Consecutive rows of a table."""

    #: By row and column; NaN for what is no number.
    numbers: np.ndarray
    #: The other columns.
    texts: list[list[str]]
    #: False for the rows already known to be no item. `find_totals` adds its own.
    is_item: np.ndarray
    #: Whether the table has rows above these.
    has_rows_above: bool


def find_totals(window: Window, first: int) -> tuple[list[int], list[int]]:
    """From row `first` on: the rows of totals, and those that only look like one."""
    numbers, is_item = window.numbers, window.is_item
    blank = np.array([[not text for text in column] for column in window.texts]).reshape(-1, len(numbers))
    # A column that most rows fill, such as a code, is left empty by a row that sums them.
    lacks_name = blank[2 * (~blank & is_item).sum(axis=1) >= is_item.sum()].any(axis=0)
    labels = _labels(window.texts)
    rows = [row for row in sorted({*labels, *np.flatnonzero(lacks_name).tolist()}) if row >= first]
    has_many = len(rows) > _MANY
    larger = (numbers > np.roll(numbers, 1, axis=0)) | (numbers > np.roll(numbers, -1, axis=0))
    exceeds_neighbour = 4 * larger.sum(axis=1) >= 3 * (numbers > 0).sum(axis=1)
    totals, doubtful, repeats = [], [], []
    for row in rows:
        label = labels.get(row, "").strip(" :*=-")
        is_just_total = bool(re.fullmatch(_TOTAL, label, re.IGNORECASE))
        if not is_item[row] or (has_many and not is_just_total and not exceeds_neighbour[row]):
            continue
        is_only_text = (~blank[:, row]).sum() == 1
        if (
            re.fullmatch(_SUBTOTAL, label, re.IGNORECASE)
            or (is_just_total and (is_only_text or lacks_name[row]))
            or _adds_up(window, row, label, lacks_name[row], _MANY if has_many else len(numbers))
        ):
            totals.append(row)
            is_item[row] = False
        elif label and is_only_text and lacks_name[row] and _repeats(numbers, row):
            repeats.append(row)
        elif is_just_total or (label and lacks_name[row]):
            doubtful.append(row)
    # The total of a single item is a copy of it, and so passes for one only among other totals.
    is_item[repeats] = not totals
    return (sorted(totals + repeats), doubtful) if totals else ([], sorted(doubtful + repeats))


def _labels(texts: list[list[str]]) -> dict[int, str]:
    labels: dict[int, str] = {}
    for column in texts:
        found = {text for text in set(column) if _LABEL.search(text)}
        labels = {row: text for row, text in enumerate(column) if text in found} | labels
    return labels


def _repeats(numbers: np.ndarray, row: int) -> bool:
    return row > 0 and bool(np.all((numbers[row] == numbers[row - 1]) | np.isnan(numbers[row])))


def _adds_up(window: Window, row: int, label: str, lacks_name: bool, most_rows: int) -> bool:
    """Whether the row sums two or more items that stand together above or below it."""
    used = np.nan_to_num(window.numbers[row]) != 0
    target, filled = window.numbers[row, used], used.sum()
    items = np.flatnonzero(window.is_item)
    above, below = items[items < row][::-1][:most_rows], items[items > row][:most_rows]
    for run in (above, below):
        if len(run) < 2 or not filled:
            continue
        cells = np.nan_to_num(window.numbers[run][:, used])
        sums = cells.cumsum(axis=0)[1:]
        means = sums / np.arange(2, len(run) + 1)[:, None]
        is_sum, is_mean = (np.isclose(target, each, rtol=_TOLERANCE, atol=0) for each in (sums, means))
        if run is above and window.has_rows_above and len(run) > _MANY:
            is_sum[-1] |= (target > sums[-1]) & (sums[-1] > 0)
        summed, averaged = is_sum.sum(axis=1), is_mean.sum(axis=1)
        is_sparse = 2 * filled < (np.nan_to_num(window.numbers[run[0]]) != 0).sum()
        if not label:
            fits = summed >= max(3, 0.75 * filled)
        elif re.search(_AVERAGE, label, re.IGNORECASE):
            # A scenario may be called Average, and equal the rows around it in most columns.
            differs = (is_mean & (target != cells[0])).any(axis=1)
            fits = (averaged == filled) & (lacks_name or (run is above) & differs)
        elif lacks_name or is_sparse:
            fits = (summed >= 1) & (2 * (summed + averaged) >= filled)
        else:
            fits = summed >= max(2, filled / 2)
        if fits.any():
            return True
    return False

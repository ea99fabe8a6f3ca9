"""One pass over a whole table, to learn what no single row can tell: above all, which decimal mark it uses."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from formulations import InputError
from runners.io.tables.cells import (
    Cells,
    LabelledPercent,
    ReadOptions,
    Table,
    as_list,
    as_texts,
    is_blank,
    quoted,
)
from runners.io.tables.headers import is_in_percent
from runners.io.tables.number_text import MARKS, has_percent_sign, is_numeric, means_empty, plain_number

_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_MAY_BE_THOUSANDS = {style: re.compile(rf"\{mark}\d\d\d(?![\d.,eE])") for style, mark in MARKS.items()}
_GIVE_PERCENT = "give --percent hundredths if 8 means 8%, or --percent as-is if 0.08 does"
OTHER_STYLE = {"point": "comma", "comma": "point"}


class AmbiguityError(InputError):
    """A cell can be read in two ways. `problem` is the message without the flag that settles it."""

    def __init__(self, problem: str, remedy: str) -> None:
        super().__init__(f"{problem}; {remedy}")
        self.problem = problem


@dataclass
class TableSurvey:
    """What a pass over a table found."""

    #: The number of rows. It is an upper bound, since empty rows count.
    rows: int = 0
    style: str = "point"
    #: The positions of the columns with no heading and nothing in them.
    empty_columns: set[int] = field(default_factory=set)
    #: Of the `switches`, the columns in which every cell is empty or says no.
    switched_off: set[int] = field(default_factory=set)


class _StyleEvidence:
    """What a table's cells show of its decimal mark. Example cells are kept as a message names them."""

    def __init__(self, table: Table) -> None:
        self.table = table
        #: Each column of each block votes for the styles that it shows, so one typo decides nothing.
        self.votes: Counter[str] = Counter()
        #: By style: a cell that can be read in no other.
        self.clear: dict[str, str] = {}
        #: By the style whose decimal mark it holds: a cell such as 1,250.
        self.ambiguous: dict[str, str] = {}

    @property
    def saw_a_comma(self) -> bool:
        return "comma" in self.clear or "comma" in self.ambiguous

    def add(self, cells: Cells, position: int) -> None:
        """Take note of what one column of one block shows."""
        if is_numeric(cells.columns[position]):
            return
        texts = [cell if isinstance(cell, str) else "" for cell in as_list(cells.columns[position])]
        joined = "\n".join(texts)
        shown = set()
        for style, mark in MARKS.items():
            if mark not in joined:
                continue
            for row, text in enumerate(texts):
                if mark in text and not _AMBIGUOUS.fullmatch(text) and len(fits := _styles_of(text)) == 1:
                    shown.add(fits[0])
                    self.clear.setdefault(fits[0], _name_cell(self.table, cells, position, row))
                    break
            pattern = _MAY_BE_THOUSANDS[style]
            if style not in self.ambiguous and pattern.search(joined):
                for row, text in enumerate(texts):
                    if pattern.search(text) and len(_styles_of(text)) == 2:
                        self.ambiguous[style] = _name_cell(self.table, cells, position, row)
                        break
        self.votes.update(shown)

    def style(self) -> str:
        """Return the table's decimal mark, or raise AmbiguityError if some cell could be read in two ways."""
        if self.votes["point"] != self.votes["comma"]:
            style = max(MARKS, key=self.votes.__getitem__)
            other = OTHER_STYLE[style]
            # A mark is read as a thousands separator only if no cell uses it for decimals.
            if other in self.ambiguous and other in self.clear:
                raise self._error(f"{self.ambiguous[other]} is ambiguous, as both decimal marks are in use")
            return style
        if self.votes:
            raise self._error(f"{self.clear['comma']} has a decimal comma, but {self.clear['point']} has not")
        example = self.ambiguous.get("comma") or (
            None if self.table.implies_point else self.ambiguous.get("point")
        )
        if example:
            raise self._error(f"{example} is ambiguous, as its mark may set off decimals or thousands")
        return "point"

    def _error(self, problem: str) -> AmbiguityError:
        return AmbiguityError(f"{self.table.name}: {problem}", "give --decimal point or --decimal comma")


def survey(
    table: Table, positions: list[int], options: ReadOptions, switches: Iterable[int] = ()
) -> TableSurvey:
    """Go through a table whose numbers are in the columns at `positions`, and refuse a cell that is ambiguous.

    `switches` are the positions of the columns that matter only if some row fills them.
    """
    found = TableSurvey(
        empty_columns={position for position, name in enumerate(table.header) if is_blank(name)}
    )
    found.switched_off = set(switches)
    evidence = _StyleEvidence(table)
    in_percent = (
        []
        if options.percent
        else [at for at in positions if is_in_percent(table.full_heading(at), options.schema)]
    )
    for block in table.blocks():
        found.rows += block.size
        # Once the point is settled, only a comma can unsettle it.
        is_open = block.may_hold_commas or evidence.saw_a_comma or not evidence.votes
        tells_style = is_open and not options.decimal
        has_formats = not options.percent and table.has_formats
        if not (tells_style or in_percent or has_formats or found.empty_columns or found.switched_off):
            continue
        cells = block.cells()
        found.empty_columns = {
            at for at in found.empty_columns if not "".join(as_texts(cells.columns[at])).strip()
        }
        found.switched_off = {
            at for at in found.switched_off if all(map(_is_off, as_list(cells.columns[at])))
        }
        for position in positions if has_formats else []:
            _refuse_percent_labels(table, cells, position)
        for position in in_percent:
            _refuse_bare_percentages(table, cells, position)
        for position in positions if tells_style else []:
            evidence.add(cells, position)
    found.style = options.decimal or evidence.style()
    return found


def _is_off(cell: object) -> bool:
    return means_empty(cell) or str(cell).strip().lower() in ("no", "n", "false")


def _styles_of(text: str) -> list[str]:
    """List the decimal marks with which a text is a number."""
    return [style for style in MARKS if plain_number(text, style)]


def _name_cell(table: Table, cells: Cells, position: int, row: int) -> str:
    cell = as_list(cells.columns[position])[row]
    return f"{quoted(cell)} ({table.place} {cells.places[row]!r}, column {quoted(table.heading(position))})"


def _refuse_bare_percentages(table: Table, cells: Cells, position: int) -> None:
    """Refuse a number without a % sign under a heading that has one, as it could be 8 or 0.08 for 8%."""
    for row, cell in enumerate(as_list(cells.columns[position])):
        if has_percent_sign(cell) or means_empty(cell) or cell in (0, "0"):
            continue
        if not isinstance(cell, str) or _styles_of(cell):
            named = _name_cell(table, cells, position, row)
            raise AmbiguityError(
                f"{table.name}: {named} has no % sign, though its heading has",
                _GIVE_PERCENT,
            )


def _refuse_percent_labels(table: Table, cells: Cells, position: int) -> None:
    """Refuse a workbook's number whose format only adds a % sign to it, which is ambiguous in the same way."""
    for row, cell in enumerate(cells.columns[position]):
        if isinstance(cell, LabelledPercent) and cell:
            named = _name_cell(table, cells, position, row)
            raise AmbiguityError(
                f"{table.name}: {named} is shown as {cell}%, but holds {cell}", _GIVE_PERCENT
            )

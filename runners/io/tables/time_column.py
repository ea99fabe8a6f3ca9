"""The column `time_unit`: for each row, the unit of time of the columns whose headings state none."""

from dataclasses import dataclass

from formulations import InputError
from formulations.inputs import plain_spelling
from runners.io.tables.cells import Column, Table, Warn, as_texts, quoted
from runners.io.tables.number_text import means_empty
from runners.io.tables.own_columns import own_column_warning
from runners.io.tables.unit_text import Period, bare_spelling, period_named

TIME_UNIT = "time_unit"


@dataclass(frozen=True)
class TimeColumn:
    position: int
    #: By each text in the column that is not empty.
    periods: dict[str, Period]

    def of(self, column: Column, default: Period) -> list[Period]:
        return [self.periods.get(text, default) for text in as_texts(column)]


def time_position(table: Table) -> int | None:
    found = [at for at, text in enumerate(table.header) if bare_spelling(text) == plain_spelling(TIME_UNIT)]
    if len(found) > 1:
        raise InputError(f"{table.name} has {len(found)} columns for {TIME_UNIT}; keep one")
    return found[0] if found else None


def read_time_column(table: Table, warn: Warn | None = None) -> TimeColumn | None:
    """Read the column `time_unit`. Return None if there is none, or if it is the user's own and names no unit."""
    position = time_position(table)
    if position is None:
        return None
    heading = table.heading(position)
    periods: dict[str, Period] = {}
    stray: tuple[str, InputError] | None = None
    for block in table.blocks():
        cells = block.cells()
        texts = as_texts(cells.columns[position])
        for text in dict.fromkeys(texts):
            # A frame holds NaN in a column that is all empty.
            if text not in periods and not means_empty(text) and text != "nan":
                try:
                    periods[text] = period_named(text)
                except InputError as error:
                    if stray is None:
                        place = f"{table.place} {cells.places[texts.index(text)]!r}"
                        stray = text, InputError(f"{table.name}, {place}, column {quoted(heading)}: {error}")
        if stray and (periods or position in table.typed):
            raise stray[1]
    if stray and warn:
        warn(own_column_warning(heading, TIME_UNIT, "a unit such as day or week", stray[0]))
    return None if stray else TimeColumn(position, periods)

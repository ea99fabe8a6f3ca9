"""The flags that settle how a file is read."""

import functools
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any

import typer

from runners.cli.flags import keyword, with_parameters
from runners.cli.help_groups import READING


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class PercentReading(StrEnum):
    HUNDREDTHS = "hundredths"
    AS_IS = "as-is"


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


def _option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel=READING)


DecimalFlag = Annotated[DecimalMark | None, _option("The decimal mark, if the file does not show it.")]
PercentFlag = Annotated[PercentReading | None, _option("Whether 8 under a heading with % is 0.08.")]
DelimiterFlag = Annotated[str | None, _option("What separates the cells: a character, or tab.", "CHAR")]
EncodingFlag = Annotated[str | None, _option("The text encoding, such as cp1250.", "NAME")]
SheetFlag = Annotated[str | None, _option("The sheet of a workbook.", "NAME")]
DateOrderFlag = Annotated[
    DateOrder | None, _option("The order of day, month and year, if the dates do not show it.")
]
_RENAME = _option("Read their column as our input; may be repeated.", "THEIRS=OURS")
_TIME_UNIT = _option("The unit of the results and of columns that state none, such as day.", "UNIT")
_FLAGS = {
    "rename": Annotated[list[str] | None, _RENAME],
    "time_unit": Annotated[str | None, _TIME_UNIT],
    "decimal": DecimalFlag,
    "percent": PercentFlag,
    "delimiter": DelimiterFlag,
    "encoding": EncodingFlag,
    "sheet": SheetFlag,
}


def with_reading_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command every flag for reading a file, which reach it as `reading: ReadOptions`."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> Any:
        from runners.io.tables.sources import read_options

        reading = read_options(**{name: arguments.pop(name) for name in _FLAGS})
        return command(reading=reading, **arguments)

    return with_parameters(
        wrapper, ["reading"], [keyword(name, annotation) for name, annotation in _FLAGS.items()]
    )

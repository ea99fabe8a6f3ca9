"""The flags that settle how a file is read."""

from enum import StrEnum
from typing import Annotated, Any

import typer


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class PercentReading(StrEnum):
    HUNDREDTHS = "hundredths"
    AS_IS = "as-is"


def _option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Reading the file")


DecimalFlag = Annotated[DecimalMark | None, _option("The decimal mark, if the file does not show it.")]
PercentFlag = Annotated[PercentReading | None, _option("Whether 8 under a heading with % is 0.08.")]
DelimiterFlag = Annotated[str | None, _option("What separates the cells: a character, or tab.", "CHAR")]
EncodingFlag = Annotated[str | None, _option("The text encoding, such as cp1250.", "NAME")]
SheetFlag = Annotated[str | None, _option("The sheet of a workbook.", "NAME")]

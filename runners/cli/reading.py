"""These names have moved to `runners.cli.flags`."""

from runners.cli.flags import (
    DateOrder,
    DateOrderFlag,
    DecimalFlag,
    DecimalMark,
    DelimiterFlag,
    EncodingFlag,
    PercentFlag,
    PercentReading,
    SheetFlag,
    with_reading_flags,
)

__all__ = [
    "DateOrder",
    "DateOrderFlag",
    "DecimalFlag",
    "DecimalMark",
    "DelimiterFlag",
    "EncodingFlag",
    "PercentFlag",
    "PercentReading",
    "SheetFlag",
    "with_reading_flags",
]

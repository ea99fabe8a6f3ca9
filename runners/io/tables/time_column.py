"""These names have moved to `runners.io.tables.conversion`."""

from runners.io.tables.conversion import TIME_UNIT, TimeColumn, read_time_column, time_position

__all__ = ["TIME_UNIT", "TimeColumn", "read_time_column", "time_position"]

"""These names have moved to `runners.io.tables.number_text`."""

from runners.io.tables.number_text import python_values

__all__ = ["python_values"]

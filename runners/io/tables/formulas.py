"""These names have moved to `runners.io.tables.formats.delimited`."""

from runners.io.tables.formats.delimited import escape, escape_all, unescape

__all__ = ["escape", "escape_all", "unescape"]

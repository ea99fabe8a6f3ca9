"""These names have moved to `runners.io.tables.files`."""

from runners.io.tables.files import prepare

__all__ = ["prepare"]

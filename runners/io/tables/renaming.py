"""These names have moved to `runners.io.tables.headers`."""

from runners.io.tables.headers import columns_headed, renamed, renamed_in_each, renames

__all__ = ["columns_headed", "renamed", "renamed_in_each", "renames"]

"""These names have moved to `runners.io.tables.sources`."""

from runners.io.tables.sources import frame_table, warn_of_inputs_in_index

__all__ = ["frame_table", "warn_of_inputs_in_index"]

"""These names have moved to `runners.io.tables.files`."""

from runners.io.tables.files import is_stream, open_output, open_private, refuse_same_file

__all__ = ["is_stream", "open_output", "open_private", "refuse_same_file"]

"""This module stays until its callers use `runners.results`."""

from runners.results import CLOSED_GAP  # noqa: F401

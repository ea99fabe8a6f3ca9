"""This module stays until its callers use `runners.engine.problem` or `compiled`."""
# ruff: noqa
# mypy: ignore-errors

from runners.engine.optimum import scale_around as block_at

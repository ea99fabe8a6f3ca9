"""This module stays until its callers use `runners.engine.problem` or `compiled`."""
# ruff: noqa
# mypy: ignore-errors

from runners.nlp.newton import polish

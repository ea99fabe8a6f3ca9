"""This module has moved."""

from runners.engine.search.verdicts import undefined_formula  # noqa: F401

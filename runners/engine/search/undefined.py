"""This module has moved."""

from runners.engine.search.verdicts import find_undefined_formula

undefined_formula = find_undefined_formula

"""Moved to formulations.integrals."""

from formulations.integrals.rewriter import Rewriter  # noqa: F401
from formulations.integrals.symbols import *  # noqa: F403

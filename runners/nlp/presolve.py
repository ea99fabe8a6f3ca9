"""This module has moved to runners.nlp.problem_batch."""

from runners.nlp.problem_batch import presolve  # noqa: F401

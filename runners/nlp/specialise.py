"""This module has moved to runners.nlp.program."""

from runners.nlp.program import specialised  # noqa: F401

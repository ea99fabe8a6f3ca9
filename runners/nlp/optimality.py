"""This module has moved to runners.nlp.ipopt_run."""

from runners.nlp.ipopt_run import failed_condition  # noqa: F401

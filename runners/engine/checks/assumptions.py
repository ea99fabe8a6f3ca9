"""The class has moved to `runners.analysis.risk.assumptions`."""

from importlib import import_module

Assumptions = import_module("runners.analysis.risk.assumptions").Assumptions

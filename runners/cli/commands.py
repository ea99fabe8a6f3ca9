"""The subcommands, in the order in which `--help` lists them."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

COMMAND_GROUPS = {
    "Solve": ("solve", "batch", "template", "report"),
    "Run a shop": ("fit", "order", "backtest"),
    "Study a model": ("sensitivity", "evaluate", "simulate", "equations", "reproduce"),
    "Study solvers": ("compare", "solvers", "export"),
}
COMMANDS = tuple(name for names in COMMAND_GROUPS.values() for name in names)
#: Any other command has a module of its own name.
_MODULES = {"solvers": "compare"}


def load_command(name: str) -> Callable[..., Any]:
    return getattr(import_module(f"runners.cli.{_MODULES.get(name, name)}"), name)

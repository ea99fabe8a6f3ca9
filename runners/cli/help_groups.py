"""Writing a `--help` that fits one screen: the flags of the common task in full, and the other groups by name."""

from collections.abc import Callable, Iterable, Mapping
from enum import Enum
from importlib import import_module
from typing import Any

from formulations import InputError

#: The subcommands, in the order in which `--help` lists them.
COMMAND_GROUPS = {
    "Solve": ("solve", "batch", "template", "report"),
    "Run a shop": ("fit", "order", "backtest"),
    "Study a model": ("sensitivity", "evaluate", "simulate", "equations", "reproduce"),
    "Study solvers": ("compare", "solvers", "export"),
}
COMMANDS = tuple(name for names in COMMAND_GROUPS.values() for name in names)
#: Any other command has a module of its own name.
_MODULES = {"solvers": "compare"}

PAPER, SOLVING, LIMITS, SHOP, WEEK = (
    "The paper's inputs",
    "Solving",
    "Limits",
    "A shop's inputs",
    "A shop's week",
)
VARIATIONS, OWN, READING, LARGE = "Variations", "Your variations' inputs", "Reading the file", "Large runs"
LINKS = "Rows that are planned together"
#: The groups that may be folded, in their order, each under the word that opens it: `--help limits`.
_TOPICS = {
    "paper": PAPER, "limits": LIMITS, "shop": SHOP, "week": WEEK, "variations": VARIATIONS, "solving": SOLVING,
    "links": LINKS, "reading": READING, "large": LARGE,
}  # fmt: skip
_ALL = "all"
_FLAGS_WIDTH = 30
#: A command with no more flags than this has nothing folded.
_FEW_FLAGS = 16
_FLAGS_NAMED = 3


def load_command(name: str) -> Callable[..., Any]:
    """Import the function of one subcommand."""
    return getattr(import_module(f"runners.cli.{_MODULES.get(name, name)}"), name)


def help_topic(args: list[str]) -> str:
    """Return the word after `--help` if it names a topic. Any other word may be an argument of the command."""
    after = args[args.index("--help") + 1 :][:1] if "--help" in args else []
    return after[0].lower() if after and after[0].lower() in (*_TOPICS, _ALL) else ""


def write_flags(parameters: Iterable[Any], formatter: Any, topic: str, starts_from_a_file: bool) -> None:
    """Write a command's flags, folding the groups that `topic` does not ask for.

    A command that `starts_from_a_file` folds the paper's inputs too.
    """
    groups: dict[str, list[Any]] = {"Arguments": [], PAPER: [], OWN: [], "Options": []}
    for parameter in parameters:
        if not getattr(parameter, "hidden", False):
            panel = getattr(parameter, "rich_help_panel", None)
            is_argument = parameter.param_type_name == "argument"
            group = "Arguments" if is_argument else panel if isinstance(panel, str) else "Options"
            groups.setdefault(group, []).append(parameter)
    topics = {word: group for word, group in _TOPICS.items() if groups.get(group)}
    folded = {word: group for word, group in topics.items() if group != PAPER or starts_from_a_file}
    if topic == _ALL or sum(map(len, groups.values())) <= _FEW_FLAGS:
        folded = {}
    shown = [group for group in groups if group == PAPER or group not in topics.values()]
    shown = [group for group in dict.fromkeys([*shown, *topics.values()]) if group not in folded.values()]
    if topic not in ("", _ALL):
        if topic not in topics:
            raise InputError(f"this command has no flags on {topic!r}; try --help {_ALL}")
        shown, folded = [topics[topic]], {}
    for group in shown:
        _write(formatter, group, [(_spelling(each), _help(each)) for each in groups[group]])
    more = [(f"--help {word}", _in_brief(groups[group])) for word, group in folded.items()]
    _write(formatter, "More flags", more and [*more, (f"--help {_ALL}", "Every flag.")], width=18)


def write_commands(commands: Mapping[str, Any], formatter: Any) -> None:
    """Write the subcommands in their groups, each with its summary."""
    for group, names in COMMAND_GROUPS.items():
        summaries = [
            (name.ljust(11), " ".join(commands[name].help.split())) for name in names if name in commands
        ]
        _write(formatter, group, summaries)


def argument_name(parameter: Any) -> str:
    return (parameter.metavar or parameter.name.upper()).strip("[]")


def _write(formatter: Any, title: str, entries: list[tuple[str, str]], width: int = _FLAGS_WIDTH) -> None:
    if entries:
        with formatter.section(title):
            formatter.write_dl(entries, col_max=width)


def _in_brief(options: list[Any]) -> str:
    """Name the first few flags of a folded group, and count the rest."""
    more = len(options) - _FLAGS_NAMED
    named = ", ".join(each.opts[0] for each in options[:_FLAGS_NAMED])
    return f"{named} and {more} more" if more > 0 else named


def _spelling(option: Any) -> str:
    """Return a parameter as it is typed, with a placeholder for its value."""
    if option.param_type_name == "argument":
        return argument_name(option)
    flags = ", ".join([*option.opts, *option.secondary_opts])
    if option.is_flag:
        return flags
    # Typer's versions keep an option's choices in one of two places.
    kind = getattr(option, "type_descriptor", None) or option.type
    return f"{flags} {option.metavar or '|'.join(map(_shown, getattr(kind, 'choices', None) or ())) or 'X'}"


def _help(parameter: Any) -> str:
    """Return a parameter's help, with its default."""
    text, default = parameter.help or "", parameter.default
    if getattr(parameter, "secondary_opts", None):
        return f"{text} Default: {(parameter.opts if default else parameter.secondary_opts)[0]}."
    if isinstance(default, str | int | float) and not isinstance(default, bool):
        return f"{text} Default: {_shown(default)}."
    return text


def _shown(value: Any) -> str:
    return str(value.value if isinstance(value, Enum) else value)

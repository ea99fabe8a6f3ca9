"""`--help` as plain text, with the flags in groups."""

from enum import Enum
from typing import Any

from typer.core import TyperCommand

_FLAGS_WIDTH = 32


class PlainCommand(TyperCommand):
    """Typer's own page shows Python's names for types, and wraps each flag's help into a narrow box."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.params if each.param_type_name == "argument"]
        return ["[OPTIONS]", *(_name(each) if each.required else f"[{_name(each)}]" for each in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if not getattr(parameter, "hidden", False):
                is_argument = parameter.param_type_name == "argument"
                panel = getattr(parameter, "rich_help_panel", None)
                group = "Arguments" if is_argument else panel if isinstance(panel, str) else "Options"
                entry = (_name(parameter) if is_argument else _flags(parameter), _help(parameter))
                groups.setdefault(group, []).append(entry)
        for group, entries in groups.items():
            if entries:
                with formatter.section(group):
                    formatter.write_dl(entries, col_max=_FLAGS_WIDTH)


def _name(parameter: Any) -> str:
    return (parameter.metavar or parameter.name.upper()).strip("[]")


def _flags(option: Any) -> str:
    flags = ", ".join([*option.opts, *option.secondary_opts])
    if option.is_flag:
        return flags
    # Typer's versions keep an option's choices in one of two places.
    kind = getattr(option, "type_descriptor", None) or option.type
    return f"{flags} {option.metavar or '|'.join(map(_shown, getattr(kind, 'choices', None) or ())) or 'X'}"


def _help(parameter: Any) -> str:
    text, default = parameter.help or "", parameter.default
    if getattr(parameter, "secondary_opts", None):
        return f"{text} Default: {(parameter.opts if default else parameter.secondary_opts)[0]}."
    if isinstance(default, str | int | float) and not isinstance(default, bool):
        return f"{text} Default: {_shown(default)}."
    return text


def _shown(value: Any) -> str:
    return str(value.value if isinstance(value, Enum) else value)

"""What every subcommand adds to Typer's: the flags of a user's variations, and a plain `--help`."""

import difflib
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from formulations import InputError
from formulations.inputs import Input
from formulations.schema import BUILT_IN_SCHEMA, Schema
from runners.cli.flags import VARIATION_FLAG, flag, input_flag, with_parameters
from runners.cli.help_groups import argument_name, help_topic, write_commands, write_flags
from runners.cli.variation_files import load_schema


class Command(TyperCommand):
    """A subcommand that refuses a repeated flag, takes a bare yes-or-no flag for yes, and has a short help."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["help topic"] = help_topic(args)
        if _takes_items(self):
            for entry in _schema_in(args).inputs.values():
                if "yes" in entry.choices:
                    args = _with_yes(entry, args)
        _refuse_repeated_flags(self.params, args)
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.params if each.param_type_name == "argument"]
        return [
            "[OPTIONS]",
            *(argument_name(each) if each.required else f"[{argument_name(each)}]" for each in arguments),
        ]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        # Where an item may be left out for a file, as in `report`, the file is the common task.
        has_file = any(each.param_type_name == "argument" for each in self.params)
        write_flags(self.get_params(ctx), formatter, ctx.meta.get("help topic", ""), has_file)


class Commands(TyperGroup):
    """The list of subcommands, which its help shows in groups."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        write_commands(self.commands, formatter)


def with_flags_for(args: Sequence[str], function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a command with the input flags that these arguments call for, including their variations' own."""
    if not {"example", "variation"} <= inspect.signature(function).parameters.keys():
        return function

    @functools.wraps(function)
    def wrapper(**arguments: Any) -> Any:
        return function(**arguments)

    if own := [entry for variation in _schema_in(args).own for entry in variation.inputs]:
        alone = typer.Typer(add_completion=False)
        alone.command()(function)
        taken = _spellings(typer.main.get_command(alone))
        return with_parameters(
            wrapper, [], [input_flag(entry) for entry in own if flag(entry.name) not in taken]
        )
    if not args or "--help" in args:
        return function
    # Typer is slow to build a flag. One that is spelled like a typed flag stays, so that an error can offer it.
    typed = [each.partition("=")[0] for each in args if each.startswith("--")]
    not_typed = [
        input_flag(entry).name
        for entry in BUILT_IN_SCHEMA.inputs.values()
        if not any(
            difflib.get_close_matches(flag(name), typed) for name in (entry.name, entry.symbol) if name
        )
    ]
    return with_parameters(wrapper, not_typed, [])


def _refuse_repeated_flags(parameters: Sequence[Any], args: Sequence[str]) -> None:
    """Stop if a flag that takes one value is given two, since the parser would silently keep the last."""
    options = {
        spelling: parameter
        for parameter in parameters
        if parameter.param_type_name == "option"
        for spelling in (*parameter.opts, *parameter.secondary_opts)
    }
    first_values: dict[str, str] = {}
    words = iter(args)
    for word in words:
        if word == "--":
            return
        spelling, joined, value = (
            word.partition("=") if word.startswith("--") else (word[:2], word[2:], word[2:])
        )
        if (option := options.get(spelling)) is None:
            continue
        if option.is_flag:
            value = option.opts[0] if spelling in option.opts else spelling
        elif not joined:
            value = next(words, "")
        first = first_values.setdefault(option.name, value)
        if first != value and not option.multiple:
            raise InputError(
                f"{max(option.opts, key=len)} is given twice, as {first} and {value}; give it once"
            )


def _spellings(command: Any) -> set[str]:
    return {"--help", *(spelling for parameter in command.params for spelling in parameter.opts)}


def _takes_items(command: Any) -> bool:
    return {VARIATION_FLAG, "--example"} <= _spellings(command)


def _schema_in(args: Sequence[str]) -> Schema:
    """Load the variations that the arguments name. This comes before parsing, as the parser must know their flags."""
    apart = [value for before, value in zip(args, args[1:], strict=False) if before == VARIATION_FLAG]
    return load_schema(
        apart + [each.partition("=")[2] for each in args if each.startswith(VARIATION_FLAG + "=")]
    )


def _with_yes(entry: Input, args: list[str]) -> list[str]:
    """Rewrite a bare flag such as --cost-only as --cost-only=yes."""
    return [
        f"{each}=yes"
        if each == flag(entry.name) and (after.startswith("-") or "." in after and not entry.word(after))
        else each
        for each, after in zip(args, [*args[1:], "-"], strict=False)
    ]

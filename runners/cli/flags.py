"""The flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from formulations import InputError, Item
from formulations.curves import CURVES
from formulations.inputs import CURVE_INPUT, INPUTS, label
from formulations.limits import LIMITS

SolverFlag = Annotated[
    str, typer.Option("--solver", metavar="NAME", help="Who solves the models; see `perishopt solvers`.")
]
SolverOptionFlag = Annotated[
    list[str] | None,
    typer.Option("--solver-option", metavar="NAME=VALUE", help="An option for the solver; may be repeated."),
]
CrossCheckFlag = Annotated[
    bool, typer.Option("--cross-check/--no-cross-check", help="Compare with the paper's algorithm.")
]


@dataclass(frozen=True)
class ItemFlags:
    """The item flags as they were typed, by input name."""

    example: bool
    values: dict[str, str]

    def item(self) -> Item:
        if self.example:
            return Item.example().replace(**self.values)
        missing = [name for name, entry in INPUTS.items() if entry.required and name not in self.values]
        if missing:
            flags = ", ".join(flag(name) for name in missing)
            raise InputError(f"missing {flags}; give a value for each, or start from --example")
        return Item(**self.values)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse_solver_options(pairs: list[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs, each value as an int, a float or text."""
    options: dict[str, Any] = {}
    for pair in pairs or []:
        name, equals, text = pair.partition("=")
        if not (name and equals):
            raise InputError(f"--solver-option takes NAME=VALUE, not {pair!r}")
        options[name] = text
        for kind in (int, float):
            try:
                options[name] = kind(text)
                break
            except ValueError:
                continue
    return options


def with_item_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command `--example` and a flag for every input, which reach it as `item_flags: ItemFlags`."""

    @functools.wraps(command)
    def wrapper(*, example: bool, **arguments: Any) -> Any:
        typed = {name: arguments.pop(name) for name in (CURVE_INPUT, *INPUTS)}
        values = {name: _as_in_a_file(_only_value(name, texts)) for name, texts in typed.items() if texts}
        return command(item_flags=ItemFlags(example, values), **arguments)

    return with_parameters(wrapper, "item_flags", _item_parameters())


def with_parameters(
    wrapper: Callable[..., Any], replaced: str, added: list[inspect.Parameter]
) -> Callable[..., Any]:
    """Show Typer the flags that a wrapper takes in place of one parameter of the command that it wraps."""
    own = [entry for entry in inspect.signature(wrapper).parameters.values() if entry.name != replaced]
    parameters = [entry.replace(kind=entry.KEYWORD_ONLY) for entry in own] + added
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {entry.name: entry.annotation for entry in parameters}
    return wrapper


def _as_in_a_file(text: str) -> str:
    """8% as 0.08, and $2 as 2. What is no number stays, for the input's own check to name."""
    from runners.tables.number_text import typed_number

    return typed_number(text) or text


def number(text: str) -> float:
    """The `parser` of a flag that takes a number, written as in a file."""
    try:
        return float(_as_in_a_file(str(text)))
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a number") from None


def _only_value(name: str, texts: list[str]) -> str:
    if len(set(texts)) > 1:
        raise InputError(f"{label(name)} is given twice, as {texts[0]} and {texts[-1]}")
    return texts[0]


def _item_parameters() -> list[inspect.Parameter]:
    def parameter(name: str, kind: Any, default: Any, option: Any) -> inspect.Parameter:
        annotation = Annotated[kind, option]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)

    example = typer.Option("--example", help="Start from the paper's item.", rich_help_panel="Item")
    curve_help = f"One of {', '.join(CURVES)}; linear by default."
    curve = typer.Option(flag(CURVE_INPUT), metavar="NAME", help=curve_help, rich_help_panel="Item")
    parameters = [
        parameter("example", bool, False, example),
        parameter(CURVE_INPUT, list[str] | None, None, curve),
    ]
    for name, entry in INPUTS.items():
        default = "" if entry.default is None else f"; {entry.default:g} by default"
        option = typer.Option(
            *(flag(spelling) for spelling in (name, entry.symbol) if spelling),
            metavar="X",
            help=f"{entry.meaning[0].upper()}{entry.meaning[1:]}{default}.",
            rich_help_panel="Limits" if name in LIMITS else "Item",
        )
        parameters.append(parameter(name, list[str] | None, None, option))
    return parameters

"""The flags that several commands share: those for an item, for solving and for reading a file."""

import functools
import inspect
import sys
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from formulations import InputError, Item
from formulations.inputs import CURVE_INPUT, LINK_INPUTS, PARAMETERS, STEPS, Input, label
from formulations.limits import LIMITS
from formulations.schema import BUILT_IN_SCHEMA, Schema
from formulations.variations import Discounts, RandomDemand, ShopRow
from formulations.variations.week import Week
from runners.cli import help_groups as groups
from runners.cli.help_groups import READING
from runners.cli.variation_files import load_schema
from runners.options import DEFAULT_SOLVER, Options


def _solving(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, **settings, rich_help_panel=groups.SOLVING)


OutputFlag = Annotated[
    str | None,
    typer.Option(
        "--output",
        "-o",
        metavar="OUT",
        help="A .csv, .tsv, .xlsx, .parquet or .jsonl file; else CSV is printed.",
    ),
]
SolverFlag = Annotated[
    str, _solving("--solver", metavar="NAME", help="Who solves the models; see `perishopt solvers`.")
]
SolverOptionFlag = Annotated[
    list[str] | None,
    _solving("--solver-option", metavar="NAME=VALUE", help="An option for the solver; may be repeated."),
]
CrossCheckFlag = Annotated[
    bool, _solving("--cross-check/--no-cross-check", help="Compare with the paper's algorithm.")
]
StartsFlag = Annotated[
    int | None,
    _solving(metavar="N", min=1, help="Starting points of the search in each regime; more is surer."),
]
SimulationFlag = Annotated[
    bool,
    _solving(
        "--simulation/--no-simulation",
        help="Improve each shop's plan in a simulation, or give the model's answer alone, which is quicker.",
    ),
]
ProveFlag = Annotated[
    bool, _solving("--prove", help="Hand each optimum that has no proof to a global solver.")
]
ProveSecondsFlag = Annotated[
    float | None,
    _solving(
        metavar="S", help=f"The global solver's time for each item. Default: {Options.prove_seconds:g}."
    ),
]

RulesFlag = Annotated[
    list[str] | None,
    typer.Option("--rules", metavar="FILE", help="A table of constraints on rows, or on groups of them."),
]
RuleFlag = Annotated[
    list[str] | None,
    typer.Option(
        "--rule", metavar="TEXT", help='One rule, such as "sum(peak_stock) <= 400"; may be repeated.'
    ),
]

VARIATION_FLAG = "--variation"
VariationFlag = Annotated[
    list[str] | None,
    typer.Option(
        VARIATION_FLAG,
        metavar="FILE.py:Name",
        help="Your own Variation, whose inputs are then columns and flags; may be repeated.",
        rich_help_panel=groups.VARIATIONS,
    ),
]
#: This prefix keeps the inputs apart from a command's own parameters.
_PREFIX = "input_"
_MOST_CHOICES_SHOWN = 9
_PANELS = (
    dict.fromkeys(BUILT_IN_SCHEMA.inputs, groups.VARIATIONS)
    | dict.fromkeys([CURVE_INPUT, *PARAMETERS], groups.PAPER)
    | dict.fromkeys([*LIMITS, *STEPS], groups.LIMITS)
    | dict.fromkeys([each.name for each in (*ShopRow.inputs, *RandomDemand.inputs)], groups.SHOP)
    | dict.fromkeys(LINK_INPUTS, groups.LINKS)
    | dict.fromkeys(["whole_units", "lifo_share"], groups.SHOP)
    | dict.fromkeys([each.name for each in Week.inputs], groups.WEEK)
)
#: Later discounts are flags like the first two, and would only lengthen the help.
_HIDDEN = {entry.name for entry in Discounts.inputs[4:]}


@dataclass(frozen=True)
class ItemFlags:
    """The item flags as they were typed, by input name."""

    example: bool
    values: dict[str, str]
    schema: Schema = BUILT_IN_SCHEMA

    def item(self) -> Item:
        """Return the one item that the flags describe, or say which flags are missing."""
        from runners.io.tables.changes import flag_axes
        from runners.io.tables.needs import lacking

        if self.example:
            return Item.example().replace(variations=self.schema.own, **self.values)
        # An input with a default is there to give the number of rows.
        axes = flag_axes({"unit_volume": 1, **self.values}, self.schema)
        if missing := lacking({axis.name: axis.values for axis in axes}, self.schema):
            shop = ". A shop may give just --current-price, --current-demand and --unit-cost"
            raise InputError(
                f"missing {', '.join(map(flag, missing))}; give a value for each, or start from --example"
                + (shop if "demand_scale" in missing else "")
            )
        return Item(variations=self.schema.own, **self.values)


def flag(name: str) -> str:
    """Return the flag for an input's name, such as --unit-cost."""
    return "--" + name.replace("_", "-")


def output_path(output: str | None) -> Path | None:
    """Return the value of -o as a path, or None for standard output."""
    return None if output is None or output == "-" else Path(output)


def rule_sources(files: list[str] | None, texts: list[str] | None) -> list[Path | str]:
    """Return the values of `--rules` and `--rule` as `read_rules` takes them."""
    return [*map(Path, files or ()), *(texts or ())]


def parse_solver_options(pairs: list[str] | None) -> dict[str, Any]:
    """Parse texts of the form NAME=VALUE. Each value becomes an integer, a float or else text."""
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


def proof_options(prove: bool, seconds: float | None) -> dict[str, Any]:
    """Return the values of --prove and --prove-seconds as keywords of `Options`."""
    if seconds is not None and not prove:
        raise InputError("--prove-seconds has no effect without --prove")
    return {"prove": prove, "prove_seconds": Options.prove_seconds if seconds is None else seconds}


def with_item_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command `--example`, `--variation` and a flag for every input, as `item_flags: ItemFlags`."""

    @functools.wraps(command)
    def wrapper(*, example: bool, variation: list[str] | None, **arguments: Any) -> Any:
        schema = load_schema(variation)
        if not (variation or arguments.get("customize")) and arguments.get("solver") == DEFAULT_SOLVER:
            _load_ipopt_without_scipy()
        typed = {entry: arguments.pop(_PREFIX + name, None) for name, entry in schema.inputs.items()}
        values = {entry.name: _only_value(entry, texts) for entry, texts in typed.items() if texts}
        return command(item_flags=ItemFlags(example, values, schema), **arguments)

    option = typer.Option("--example", help="Start from the paper's item.", rich_help_panel=groups.PAPER)
    added = [
        keyword("example", Annotated[bool, option], False),
        *map(input_flag, BUILT_IN_SCHEMA.inputs.values()),
        keyword("variation", VariationFlag),
    ]
    return with_parameters(wrapper, ["item_flags"], added)


def _load_ipopt_without_scipy() -> None:
    """Import cyipopt while SciPy is hidden, which shortens the start of a run without the user's code.

    Only cyipopt's `minimize_ipopt` needs SciPy, and as soon as SciPy is imported, Pyomo also imports `scipy.stats`.
    """
    if "scipy" in sys.modules:
        return
    sys.modules["scipy"] = None  # type: ignore[assignment]
    try:
        with suppress(ImportError, OSError):  # CasADi's IPOPT then takes over.
            import_module("cyipopt")
    finally:
        del sys.modules["scipy"]


def keyword(name: str, annotation: Any, default: Any = None) -> inspect.Parameter:
    """Return a keyword parameter to add to a command's signature."""
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def with_parameters(
    wrapper: Callable[..., Any], replaced: Collection[str], added: list[inspect.Parameter]
) -> Callable[..., Any]:
    """Show Typer the flags that a wrapper takes in place of some parameters of the command that it wraps."""
    own = [entry for entry in inspect.signature(wrapper).parameters.values() if entry.name not in replaced]
    parameters = [entry.replace(kind=entry.KEYWORD_ONLY) for entry in own] + added
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {entry.name: entry.annotation for entry in parameters}
    return wrapper


def _as_in_a_file(text: str) -> str:
    """Read 8% as 0.08 and $2 as 2. A text that is not a number stays, so that the input's own check can name it."""
    from runners.io.tables.number_text import typed_number

    return typed_number(text) or text


def number(text: str) -> float:
    """Parse the value of a flag that takes a number, which may be written as in a file."""
    try:
        return float(_as_in_a_file(str(text)))
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a number") from None


def _only_value(entry: Input, texts: list[str]) -> str:
    """Return the value of an input's flag, and refuse two that differ."""
    if len(set(texts)) > 1:
        raise InputError(f"{label(entry.name)} is given twice, as {texts[0]} and {texts[-1]}")
    if "%" in texts[0]:
        from runners.io.tables.changes import refuse_percentage

        refuse_percentage(entry, texts[0])
    return texts[0] if entry.choices else _as_in_a_file(texts[0])


def input_flag(entry: Input) -> inspect.Parameter:
    """Return the parameter that declares an input's flag, with its help."""
    meaning = entry.meaning or entry.name.replace("_", " ")
    choices = f": {', '.join(entry.choices)}" if 0 < len(entry.choices) <= _MOST_CHOICES_SHOWN else ""
    shown = entry.default if isinstance(entry.default, str | None) else f"{entry.default:g}"
    option = typer.Option(
        flag(entry.name),
        *([flag(entry.symbol)] if entry.symbol and entry.name in PARAMETERS else []),
        metavar="WORD" if entry.choices else "X",
        help=f"{meaning[0].upper()}{meaning[1:]}{choices}{f'; {shown} by default' if shown else ''}.",
        rich_help_panel=_PANELS.get(entry.name, groups.OWN),
        hidden=entry.name in _HIDDEN,
    )
    return keyword(_PREFIX + entry.name, Annotated[list[str] | None, option])


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class PercentReading(StrEnum):
    HUNDREDTHS = "hundredths"
    AS_IS = "as-is"


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


def _option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel=READING)


DecimalFlag = Annotated[DecimalMark | None, _option("The decimal mark, if the file does not show it.")]
PercentFlag = Annotated[PercentReading | None, _option("Whether 8 under a heading with % is 0.08.")]
DelimiterFlag = Annotated[str | None, _option("What separates the cells: a character, or tab.", "CHAR")]
EncodingFlag = Annotated[str | None, _option("The text encoding, such as cp1250.", "NAME")]
SheetFlag = Annotated[str | None, _option("The sheet of a workbook.", "NAME")]
DateOrderFlag = Annotated[
    DateOrder | None, _option("The order of day, month and year, if the dates do not show it.")
]
_RENAME = _option("Read their column as our input; may be repeated.", "THEIRS=OURS")
_TIME_UNIT = _option("The unit of the results and of columns that state none, such as day.", "UNIT")
_FLAGS = {
    "rename": Annotated[list[str] | None, _RENAME],
    "time_unit": Annotated[str | None, _TIME_UNIT],
    "decimal": DecimalFlag,
    "percent": PercentFlag,
    "delimiter": DelimiterFlag,
    "encoding": EncodingFlag,
    "sheet": SheetFlag,
}


def with_reading_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command every flag for reading a file, which reach it as `reading: ReadOptions`."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> Any:
        from runners.io.tables.sources import read_options

        reading = read_options(**{name: arguments.pop(name) for name in _FLAGS})
        return command(reading=reading, **arguments)

    return with_parameters(
        wrapper, ["reading"], [keyword(name, annotation) for name, annotation in _FLAGS.items()]
    )

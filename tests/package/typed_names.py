"""Writes formulations/typed_names.py from the schema. Run `python -m tests.package.typed_names`."""

from pathlib import Path
from textwrap import fill, indent

from formulations.limits import LIMITS
from formulations.schema import BUILT_IN_SCHEMA
from runners.results import LATER_COLUMNS, SHADOW_PREFIX, is_text_column

PATH = Path(__file__).parents[2] / "formulations" / "typed_names.py"
_TEMPLATE = '''"""The built-in inputs and added results, declared so that editors complete them and mypy checks them.

`python -m tests.package.typed_names` writes this file from the schema. A value that may be None is typed
`float | Any`, so that arithmetic on it needs no check first.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

#: A number may also be given as its text, and None leaves an input out.
Value = float | str | None


class TypedInputs:
    """`Item` implements the methods. Other keywords are for the inputs of the user's variations."""

    __slots__ = ()

{attributes}

    if TYPE_CHECKING:

        def __init__(
{keywords}
        ) -> None: ...  # fmt: skip

        def replace(
{keywords}
        ) -> Self:  # fmt: skip
            """A copy with some inputs changed. None removes a limit, or any input that may be left out."""


class AddedResults:
    """A result has each of these if its item has the inputs that call for it."""

{results}
'''


def _declared(kinds):
    return "\n".join(f"    {name}: {kind}" for name, kind in kinds.items())


def source():
    schema = BUILT_IN_SCHEMA
    inputs = {
        spelling: entry
        for name, entry in schema.inputs.items()
        for spelling in (name, entry.symbol)
        if spelling and spelling.isidentifier() and schema.named(spelling) == name
    }
    results = [*schema.results(schema.inputs), "global_gap", *(SHADOW_PREFIX + name for name in LIMITS)]
    results += LATER_COLUMNS
    keywords = [f"{name}: {'Any' if each.choices else 'Value'} = None," for name, each in inputs.items()]
    keywords = ["self, *, variations: Iterable[Any] | None = None,", *keywords, "**others: Any,"]
    # With a mark for each space inside a keyword, lines break only between keywords.
    text = " ".join(each.replace(" ", "~") for each in keywords)
    return _TEMPLATE.format(
        keywords=indent(fill(text, 98), " " * 12).replace("~", " "),
        attributes=_declared(
            {name: "str | Any" if each.choices else "float | Any" for name, each in inputs.items()}
        ),
        results=_declared({name: "str" if is_text_column(name) else "float | Any" for name in results}),
    )


if __name__ == "__main__":
    PATH.write_text(source(), encoding="utf-8")

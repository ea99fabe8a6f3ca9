"""Write text, symbols and tables as LaTeX. All of it compiles with pdfLaTeX, whatever a user has typed."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from formulations import Item
from formulations.columns import Items
from formulations.schema import schema_for
from runners.analysis.pages.figures import shorten
from runners.analysis.pages.page import TextTable

PREAMBLE_NOTE = r"% Needs \usepackage{amsmath, booktabs, longtable}."

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi
        chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega""".split(),  # noqa: SIM905
        strict=True,
    )
)
_ESCAPES = (
    {character: "\\" + character for character in "#$%&_{}"}
    # After the end of a row, these would be read as its arguments.
    | {character: "{" + character + "}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\textasciigrave{}",
    }
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "−": r"\ensuremath{-}"}
    | {"→": r"\ensuremath{\to}"}
    | {letter: rf"\ensuremath{{\{name}}}" for letter, name in _GREEK.items()}
)
#: Beyond ASCII, LaTeX's default font has these characters, and Latin letters with these accents.
_IN_FONT, _ACCENTS = "ßæÆøØœŒłŁ–—‘’“”…€£¥°×±§", "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"
#: The symbols that the paper and the manual give to the model's quantities.
SYMBOLS = {
    "price": "p", "stockout_time": "t_1", "cycle_length": "T", "order_quantity": "Q", "demand_rate": "d",
    "time_fresh": "f", "time_decaying": "y", "shortage_time": r"\tau", "order_up_to": "S",
}  # fmt: skip
#: These stand for times, for the terms that a long formula is cut into, and for decay. No input may take them.
_RESERVED = ("t", "x", "u", r"\Lambda")
_NUMBER = re.compile(r"([-+]?[\d,]*\.?\d+)(?:e([-+]\d+))?(%?)")
#: So many digits fit across a printed page.
_PAGE_WIDTH = 84


class Latex(str):
    """A cell that is LaTeX already."""


def escaped(text: str) -> str:
    """Escape text so that it prints as typed. A character that pdfLaTeX has no glyph for is given by its code."""

    def character(each: str) -> str:
        base, *accents = list(unicodedata.normalize("NFD", each))
        is_latin = each <= "\u017f" and base.isascii() and all(accent in _ACCENTS for accent in accents)
        return _ESCAPES.get(each) or (each if is_latin or each in _IN_FONT else f"(U+{ord(each):04X})")

    line = shorten(unicodedata.normalize("NFC", text), 1000)
    return re.sub(r"-(?=-)", "-{}", "".join(map(character, re.sub(r"(?<!\w)'(?=\w)", "‘", line))))


def in_words(name: str) -> str:
    """Set a name as a symbol of several letters."""
    return rf"\textit{{{escaped(name.replace('_', ' ').strip())}}}"


def numeral(text: str) -> str | None:
    """Set a formatted number for math mode. Return None if the text is not a number."""
    if not (match := _NUMBER.fullmatch(text)):
        return None
    digits, power, percent = match.groups()
    if power:
        digits = (
            digits[:-1] if digits.lstrip("+-") == "1" else rf"{digits} \times "
        ) + f"10^{{{int(power)}}}"
    return digits.replace(",", "{,}") + (r"\%" if percent else "")


def item_symbols(item: Item) -> dict[str, str]:
    """Return the math symbol of each name. An input gets none if its symbol is taken, or is not a single letter."""
    symbols, taken = dict(SYMBOLS), {*SYMBOLS.values(), *_RESERVED}
    inputs, used = schema_for(item.variations).inputs, Items.from_item(item).formulation.parameters
    for entry in (inputs[name] for name in used if name in inputs and name != "noise_sd"):
        parts = re.fullmatch(r"([^\W\d_]+)(?:_?([A-Za-z0-9]+))?", entry.symbol or "")
        letter, index = parts.groups() if parts else ("", None)
        letter = _GREEK.get(letter, letter)
        if letter in _GREEK.values() or (len(letter) == 1 and letter.isascii()):
            symbol = letter if len(letter) == 1 else "\\" + letter
            symbol += "" if index is None else f"_{index}" if len(index) == 1 else f"_{{{index}}}"
            if symbol not in taken:
                taken.add(symbols.setdefault(entry.name, symbol))
    return symbols


def document_part(blocks: Sequence[str | TextTable], symbols: Mapping[str, str]) -> str:
    """Write paragraphs and tables as a part to `\\input`. A cell that is a name in `symbols` becomes that symbol."""
    parts = [escaped(block) if isinstance(block, str) else long_table(block, symbols) for block in blocks]
    return "\n\n".join([PREAMBLE_NOTE, *parts]) + "\n"


def long_table(table: TextTable, symbols: Mapping[str, str], layout: str = "") -> str:
    """Write a table that may run over pages. Columns that do not fit go into further tables, with the same labels."""

    def cell(text: str) -> str:
        if isinstance(text, Latex):
            return text
        math = symbols.get(text) or numeral(text)
        return f"${math}$" if math else "--" if text == "-" else escaped(text)

    def line(cells: Sequence[str], columns: Sequence[int]) -> str:
        return " & ".join(cell(cells[at]) for at in columns) + r" \\"

    lines = []
    for part, columns in enumerate([range(len(table.header))] if layout else _across_pages(table, symbols)):
        head = [r"\toprule", line(table.header, columns), r"\midrule"]
        caption = escaped(f"{table.caption}, continued" if part else table.caption)
        aligned = layout or "".join("l" if at in table.text_columns else "r" for at in columns)
        lines += [
            r"\begingroup\footnotesize\setlength{\tabcolsep}{4pt}",
            rf"\begin{{longtable}}{{{aligned}}}",
            *(
                rf"\caption{{{caption}}} \\",
                *head,
                r"\endfirsthead",
                *head,
                r"\endhead",
                r"\bottomrule",
                r"\endfoot",
            ),
            *(line(row, columns) for row in table.rows),
            r"\end{longtable}\endgroup",
        ]
    return "\n".join(lines)


def _across_pages(table: TextTable, symbols: Mapping[str, str]) -> Iterator[list[int]]:
    """Yield the positions of as many columns at a time as fit across a page, each time after the labels."""
    cells = zip(table.header, *table.rows, strict=True)
    widths = [
        2 + max(2 if each in symbols or isinstance(each, Latex) else len(each) for each in column)
        for column in cells
    ]
    labels = [at for at in range(2) if at in table.text_columns]
    columns = list(labels)
    for at in range(len(widths)):
        if at not in labels:
            if len(columns) > len(labels) and sum(widths[each] for each in (*columns, at)) > _PAGE_WIDTH:
                yield columns
                columns = list(labels)
            columns.append(at)
    yield columns

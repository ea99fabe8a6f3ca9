"""Render one self-contained HTML page from sections of text, tables and figures. All text is escaped."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from runners.analysis.pages.figures import to_svg
from runners.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: About so many characters of a listing fit across a phone.
_PHONE_WIDTH = 50


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are shown as they are, so format numbers first. A wide one scrolls inside the page."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""
    #: The positions of the columns of words. The others hold numbers, and are set to the right.
    text_columns: Collection[int] = (0,)
    #: A last row, of totals.
    footer: Sequence[Any] | None = None
    #: Whether each row is a name and its numbers. On a phone the name then has a line of its own.
    #: The last cell of a short row is a remark, which runs to the table's edge.
    #: Each line after the first in a cell is set in small print.
    is_listing: bool = False
    #: The columns of a listing that a phone leaves out.
    minor_columns: Collection[int] = ()
    #: A line to set below a listing's row, by the position of that row.
    notes: Mapping[int, str] = field(default_factory=dict)

    def without_empty_columns(self, keep: Collection[str] = ()) -> "TextTable":
        """Drop the columns that hold only blanks and dashes, unless their heading is in `keep`."""
        kept = [
            at
            for at, heading in enumerate(self.header)
            if heading in keep or any(row[at] not in ("", "-") for row in self.rows)
        ]
        return replace(
            self,
            header=[self.header[at] for at in kept],
            rows=[[row[at] for at in kept] for row in self.rows],
            text_columns=[place for place, at in enumerate(kept) if at in self.text_columns],
        )

    @property
    def is_wide(self) -> bool:
        """Whether a listing's numbers may not fit across a phone."""
        rows = [row for row in (*self.rows, self.footer or ()) if len(row) == len(self.header)]
        shown = set(range(len(self.header))) - {*self.text_columns, *self.minor_columns}
        cells = (
            [*self.header[at].split(), *(line for row in rows for line in _lines(row[at]))] for at in shown
        )
        return sum(max([4, *map(len, column)]) + 1 for column in cells) > _PHONE_WIDTH


def _lines(cell: Any) -> list[str]:
    """Split a cell into the pieces that cannot wrap. On a phone, its small print may break between words."""
    first, _, small = str(cell).partition("\n")
    return [first, *small.split()]


@dataclass(frozen=True)
class Plot:
    """A figure with its caption."""

    figure: "Figure"
    caption: str


@dataclass(frozen=True)
class Notice:
    """A paragraph that must not be missed."""

    text: str


#: A plain string is a paragraph.
Block = str | Notice | TextTable | Plot


@dataclass(frozen=True)
class Section:
    """A part of a page under one heading."""

    title: str
    blocks: Sequence[Block]
    #: Whether it begins a new sheet when the page is printed.
    starts_page: bool = False


def require_pages(purpose: str) -> None:
    """Raise an InputError if the libraries for pages and their figures are missing."""
    for module in ("matplotlib", "jinja2"):
        require(module, "plots", purpose)


def render_page(title: str, sections: Sequence[Section]) -> str:
    """Return the page's HTML. It has no scripts and loads nothing."""
    jinja2 = require("jinja2", "plots", "writing a page")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(svg=to_svg, kind=lambda block: type(block).__name__)
    template, style = (
        files("runners.analysis.pages").joinpath(name).read_text(encoding="utf-8")
        for name in ("page.html", "page.css")
    )
    return environment.from_string(template).render(title=title, sections=sections, style=style)

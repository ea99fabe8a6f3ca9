"""Make Matplotlib figures in one style, without pyplot, and turn them into files or inline SVG."""

import io
import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from runners.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# These are Okabe and Ito's colours, which the colour-blind can tell apart, without their pale yellow. The last
# three of COLOURS are Paul Tol's.
BLUE, ORANGE, GREEN, RED, PINK, SKY, BLACK = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000",
)  # fmt: skip
GREY = "#767676"
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, BLACK, "#882255", "#999933", "#332288")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">", "h")
LINE_STYLES = ("-", "--", "-.", ":")

#: The size in inches. It is narrow enough for 10-point text to stay legible when a phone shrinks the figure.
WIDTH, HEIGHT = 5.2, 3.5

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def new_figure(
    xlabel: str = "", ylabel: str = "", *, width: float = WIDTH, height: float = HEIGHT
) -> tuple["Figure", "Axes"]:
    """Make a figure with one labelled pair of axes."""
    figure = empty_figure(width, height)
    return figure, style_axes(figure.add_subplot(), xlabel, ylabel)


def empty_figure(width: float = WIDTH, height: float = HEIGHT) -> "Figure":
    """Make a figure without axes. Its layout keeps labels in view, and has room for a legend outside them."""
    module = require("matplotlib.figure", "plots", "drawing a figure")
    return module.Figure(figsize=(width, height), layout="constrained")


def style_axes(axes: "Axes", xlabel: str, ylabel: str) -> "Axes":
    """Label a pair of axes, and give them the common colours and grid."""
    axes.set(xlabel=plain(xlabel, 80), ylabel=plain(ylabel, 80), axisbelow=True)
    axes.set_prop_cycle(color=COLOURS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e4e4e4", linewidth=0.6)
    return axes


def legend_above(figure: "Figure", columns: int = 3) -> None:
    """Put the legend above the axes, where it can hide no data."""
    figure.legend(loc="outside upper center", ncols=columns, frameon=False)


def as_bar_chart(axes: "Axes") -> None:
    """Lay out horizontal bars with the first on top, and with few ticks, as long labels leave little room."""
    axes.invert_yaxis()
    axes.yaxis.grid(visible=False)
    axes.locator_params(axis="x", nbins=4)


def bar_chart(
    names: Sequence[str], amounts: Sequence[float], labels: Sequence[str], colours: Sequence[str], xlabel: str
) -> "Figure":
    """Draw a horizontal bar for each name, with its label at the end. The names may be a user's text."""
    figure, axes = new_figure(xlabel, height=0.8 + 0.27 * len(names))
    axes.barh(range(len(names)), amounts, color=colours, tick_label=[plain(name, 24) for name in names])
    for row, (amount, text) in enumerate(zip(amounts, labels, strict=True)):
        axes.annotate(text, (max(amount, 0), row), (3, 0), textcoords="offset points", va="center")
    axes.margins(x=0.25)
    as_bar_chart(axes)
    return figure


def series_style(index: int) -> dict[str, Any]:
    """Return keywords for `plot` that tell a series from the others by more than colour."""
    choices = {"color": COLOURS, "marker": MARKERS, "linestyle": LINE_STYLES}
    return {keyword: values[index % len(values)] for keyword, values in choices.items()}


def shorten(text: str, longest: int) -> str:
    """Return the text as one printable line of at most `longest` characters."""
    line = _UNPRINTABLE.sub(" ", text)
    return line if len(line) <= longest else line[: longest - 1] + "…"


def plain(text: str, longest: int = 30) -> str:
    """Turn a user's text into a label. All such text must pass through here, as Matplotlib reads $...$ as a formula."""
    label = shorten(text, longest).replace("$", r"\$")
    # A legend leaves out a label that starts with an underscore.
    return " " + label if label.startswith("_") else label


def as_file(figure: "Figure", kind: str, **settings: Any) -> bytes:
    """Return the figure as the content of a file of this kind, such as `pdf`."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A user's text may be in a script that Matplotlib's fonts lack. In an SVG, the browser draws it.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(buffer, format=kind, **settings)
    return buffer.getvalue()


def to_svg(figure: "Figure") -> str:
    """Return an <svg> element that is as wide as its container. The same figure always gives the same text."""
    matplotlib = require("matplotlib", "plots", "drawing a figure")
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "perishopt"}):
        svg = as_file(figure, "svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))).decode()
    body = svg.partition("<svg ")[2].partition(">")[2]
    # Every figure numbers its groups from 1, and a page must not repeat an id.
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    width, height = figure.get_size_inches() * 72
    return f'<svg viewBox="0 0 {width:g} {height:g}" role="img">{body}'

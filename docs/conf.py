"""Build the manual's plain Markdown as a site, with Sphinx. The site loads nothing from elsewhere."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer

import perishopt

project = html_title = "perishopt"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
# As a plain section, because the words before a colon would otherwise be taken for a type.
napoleon_custom_sections = ["Returns"]


def _first_page(contents: str) -> str:
    """Return the README, with the lists of index.md as the site's navigation."""
    page = (Path(__file__).parent.parent / "README.md").read_text(encoding="utf-8")
    page = page.replace("](docs/", "](").replace("](CITATION.cff)", "](../CITATION.cff)")
    for section in contents.split("\n## ")[1:]:
        links = re.findall(r"\[(.*)\]\((.*)\.md\)", section)
        entries = "".join(f"{title} <{target}>\n" for title, target in links)
        page += f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n{entries}```\n"
    return page


def _api_entries() -> str:
    """Return a directive for each public function and class."""
    public = {name: getattr(perishopt, name) for name in sorted(perishopt.__all__, key=str.lower)}
    directives = [
        f".. autoclass:: {name}\n   :members:" if isinstance(member, type) else f".. autofunction:: {name}"
        for name, member in public.items()
        if callable(member)
    ]
    return "\n```{eval-rst}\n.. currentmodule:: perishopt\n\n" + "\n\n".join(directives) + "\n```\n"


def _complete_page(_app: Any, name: str, source: list[str]) -> None:
    if name == "index":
        source[0] = _first_page(source[0])
    elif name == "reference/api":
        source[0] += _api_entries()


def _typeset(writer: Any, node: nodes.Element) -> None:
    """Write a formula as MathML, which browsers draw without a script."""
    writer.body.append(convert(node.astext(), display="inline" if isinstance(node, nodes.math) else "block"))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    """Register the parts above with Sphinx."""
    app.connect("source-read", _complete_page)
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    app.add_lexer("csv", TextLexer)

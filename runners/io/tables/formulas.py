"""Keeping text from becoming a formula when a delimited file is opened in a spreadsheet."""

import re

from runners.io.tables.number_text import MARKS, plain_number

_START = r"(?:[\t\r]|\s*[-=+@])"
_FORMULA = re.compile(_START)
_ANY_FORMULA = re.compile("\0" + _START)


def escape(text: str) -> str:
    """Put an apostrophe before a would-be formula. Escaping twice changes nothing more."""
    return "'" + text if _FORMULA.match(text) and not _is_number(text) else text


def _is_number(text: str) -> bool:
    # With letters, an amount such as -A$1 is also a reference to a cell.
    return not re.search("[A-DF-Za-df-z]|[Ee]\\$", text) and any(plain_number(text, style) for style in MARKS)


def escape_all(texts: list[str]) -> list[str]:
    return list(map(escape, texts)) if _ANY_FORMULA.search("\0" + "\0".join(texts)) else texts


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and escape(text[1:]) == text else text

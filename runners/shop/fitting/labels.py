"""Compare the names and codes of items and stores, and list them in messages."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from runners.io.tables.cells import as_text, quoted

#: An item and its store, as `label_key` spells them. A name is empty where the history has no such column.
Key = tuple[str, str]
#: A spreadsheet keeps so many digits of a number.
_SPREADSHEET_DIGITS = 15
#: A spreadsheet shows a long code like 4.00638E+12, and saves it so.
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?[Ee]\+\d\d")


def label_key(cell: Any) -> str:
    """Spell a cell as text, so that two cells of the same item or store are equal."""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(cell).removesuffix(".0")
    return unicodedata.normalize("NFC", as_text(cell).strip())


def loose_key(key: str) -> str:
    """Drop what often differs between two files: a code's leading zeros, and a name's case, width and full stop."""
    return " ".join(unicodedata.normalize("NFKC", key).casefold().split()).lstrip("0").rstrip(".") or key


def key_of(labels: Mapping[str, Any]) -> Key:
    """Return the key of a row whose item and store are among these cells."""
    return label_key(labels.get("item")), label_key(labels.get("store"))


def named(key: Iterable[str]) -> str:
    """Name an item and its store for a message."""
    return " in ".join(filter(None, key))


def is_rounded(key: str) -> bool:
    """Tell whether a spreadsheet has rounded a code, so that it has lost digits."""
    return bool(_ROUNDED.fullmatch(key))


def label_doubts(name: str, keys: list[str]) -> Iterator[str]:
    """Yield warnings about the distinct values of the column `name`, where they may merge or split items."""
    if keys == [""]:
        yield f"the column {name} is empty, so all rows count as one {name}"
    long = [key for key in keys if key.isdigit() and len(key) > _SPREADSHEET_DIGITS]
    if long and not any(key[_SPREADSHEET_DIGITS:].strip("0") for key in long):
        yield f"a spreadsheet may have cut these codes to 15 digits, and so merged {name}s: {listed(long)}"
    alike = defaultdict(list)
    for key in keys:
        alike[loose_key(key)].append(key)
    if twins := [key for group in alike.values() if len(group) > 1 for key in group]:
        yield f"these count as different {name}s; if they are not, spell them alike: {listed(twins)}"


def listed(names: Iterable[Any], most: int = 8) -> str:
    """Quote the first few names for a message, and count the rest."""
    texts = list(map(quoted, names))
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")

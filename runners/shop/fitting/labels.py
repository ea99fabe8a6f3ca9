"""The names and codes of items and stores: which are the same, and which only look so."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from runners.io.tables.cells import as_text, quoted

#: An item and its store, as `label_key` spells them. A name is empty where the history has no such column.
Key = tuple[str, str]
#: As a spreadsheet shows a long code, and saves it.
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?[Ee]\+\d\d")


def label_key(cell: Any) -> str:
    """What makes two cells the same item or store."""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(cell).removesuffix(".0")
    return unicodedata.normalize("NFC", as_text(cell).strip())


def loose_key(key: str) -> str:
    """A spreadsheet drops a code's leading zeros, and people change a name's case, width or full stop."""
    return " ".join(unicodedata.normalize("NFKC", key).casefold().split()).lstrip("0").rstrip(".") or key


def key_of(labels: Mapping[str, Any]) -> Key:
    """Return the key of a row whose item and store are among these cells."""
    return label_key(labels.get("item")), label_key(labels.get("store"))


def named(key: Iterable[str]) -> str:
    """Name an item and its store for a message."""
    return " in ".join(filter(None, key))


def is_rounded(key: str) -> bool:
    """Whether a code has lost digits."""
    return bool(_ROUNDED.fullmatch(key))


def label_doubts(name: str, keys: list[str]) -> Iterator[str]:
    """Warnings about the distinct values of the column `name`."""
    if keys == [""]:
        yield f"the column {name} is empty, so all rows count as one {name}"
    long = [key for key in keys if key.isdigit() and len(key) > 15]
    if long and not any(key[15:].strip("0") for key in long):
        yield f"a spreadsheet may have cut these codes to 15 digits, and so merged {name}s: {listed(long)}"
    alike = defaultdict(list)
    for key in keys:
        alike[loose_key(key)].append(key)
    if twins := [key for group in alike.values() if len(group) > 1 for key in group]:
        yield f"these count as different {name}s; if they are not, spell them alike: {listed(twins)}"


def listed(names: Iterable[Any], most: int = 8) -> str:
    texts = list(map(quoted, names))
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")

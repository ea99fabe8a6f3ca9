"""Let an application, such as the shop, plug into the core without the core importing it.

The core declares a role as a base class, and asks here who fills it. `runners/__init__.py` registers the
application's classes by name, so that they are also known in a worker process, and are imported only on use.
"""

from collections import defaultdict
from functools import cache
from pkgutil import resolve_name
from typing import Any

_REGISTERED: dict[str, list[str]] = defaultdict(list)


def register(role: str, location: str) -> None:
    """Record that the class at `location`, written as "package.module:Class", fills a role."""
    _REGISTERED[role].append(location)


def extensions_for(role: str) -> list[Any]:
    """Return one instance of each class that fills a role, in the order of registration."""
    return [_instance(location) for location in _REGISTERED[role]]


@cache
def _instance(location: str) -> Any:
    return resolve_name(location)()

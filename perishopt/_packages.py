"""Importing `formulations` and `runners`, whose plain names a user's own file or folder may have too."""

import sys
import warnings
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType


def import_package(name: str) -> ModuleType:
    """Import the package of this name that was installed with perishopt, even if another comes first on the path."""
    ours = PathFinder.find_spec(name, [str(Path(__file__).parents[1])])
    first = find_spec(name)
    if not (ours and ours.loader and first) or _location(first) == _location(ours):
        return import_module(name)
    clash = f"{_location(first)} has the name of perishopt's package {name!r}"
    if name in sys.modules:
        raise ImportError(f"{clash}, and was imported first; rename it", name=name)
    if first.origin:  # A folder without an __init__.py is seldom meant to be imported.
        warnings.warn(f"{clash}, so `import {name}` now gives perishopt's; rename it", stacklevel=2)
    sys.modules[name] = package = module_from_spec(ours)
    ours.loader.exec_module(package)
    return package


def _location(spec: ModuleSpec) -> Path:
    return Path(spec.origin or next(iter(spec.submodule_search_locations or [spec.name]))).resolve()

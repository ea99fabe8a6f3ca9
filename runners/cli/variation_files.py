"""Loading a user's own code from their file, for `--variation`, `--customize` and `--link`."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

import typer

from formulations import InputError, Variation
from formulations.schema import Schema, schema_for
from runners.cli.help_groups import LINKS, VARIATIONS

CustomizeFlag = Annotated[
    list[str] | None,
    typer.Option(
        "--customize",
        metavar="FILE.py:function",
        help="Your own function, which edits each regime's Pyomo model; may be repeated.",
        rich_help_panel=VARIATIONS,
    ),
]
LinkFlag = Annotated[
    list[str] | None,
    typer.Option(
        "--link",
        metavar="FILE.py:function",
        help="Your own function, which edits the one Pyomo model of all rows; may be repeated.",
        rich_help_panel=LINKS,
    ),
]


def load_schema(specifications: Iterable[str] | None) -> Schema:
    """Load the variations of `--variation`, and return the schema with their inputs."""
    return schema_for(list(dict.fromkeys(_load(_VARIATION, each) for each in specifications or ())))


def load_customize(specifications: Iterable[str] | None) -> Callable[[Any], object] | None:
    """Load the functions of `--customize`, and return one that calls each in turn."""
    return _load_functions(_FUNCTION, specifications)


def load_link(specifications: Iterable[str] | None) -> Callable[[Any], object] | None:
    """Load the functions of `--link`, and return one that calls each in turn."""
    return _load_functions(replace(_FUNCTION, flag="--link"), specifications)


def _load_functions(kind: "_Kind", specifications: Iterable[str] | None) -> Callable[[Any], object] | None:
    functions = tuple(dict.fromkeys(_load(kind, each) for each in specifications or ()))
    return _FromFiles(functions) if functions else None


@dataclass(frozen=True)
class _FromFiles:
    """The user's functions, called in turn. An error in one is bad input, so it gets its line and no traceback."""

    functions: tuple[Any, ...]

    def __call__(self, model: Any) -> tuple[Any, ...]:
        return tuple(self._call(function, model) for function in self.functions)

    @staticmethod
    def _call(function: Any, model: Any) -> Any:
        try:
            return function(model)
        except Exception as error:
            file = inspect.unwrap(function).__code__.co_filename
            raise _error_with_line(error, file) from error

    def __repr__(self) -> str:
        return ", ".join(f"{each.__module__}.{each.__qualname__}" for each in self.functions)


@dataclass(frozen=True)
class _Kind:
    """What a flag takes from a user's file, with the words for its errors."""

    flag: str
    form: str
    noun: str
    none_found: str
    is_wanted: Callable[[Any], bool]


def _is_variation(thing: Any) -> bool:
    return isinstance(thing, type) and issubclass(thing, Variation) and thing is not Variation


_VARIATION = _Kind(
    "--variation", "FILE.py:Name", "Variation", "no subclass of formulations.Variation", _is_variation
)
_FUNCTION = _Kind("--customize", "FILE.py:function", "function", "none", inspect.isfunction)


def _load(kind: _Kind, specification: str) -> Any:
    """Load what `FILE.py:name` names. The name may be left out if the file defines only one thing of that kind."""
    file, _, name = specification.rpartition(":")
    if not (file and name.isidentifier()):
        file, name = specification, ""
    try:
        source = Path(file).read_bytes()
    except OSError as error:
        reason = (
            f"{file} cannot be read: {error.strerror}" if Path(file).is_file() else f"there is no file {file}"
        )
        raise InputError(f"{kind.flag} takes {kind.form}, and {reason}") from error
    module = _run_as_module(Path(file), source)
    found = {key: value for key, value in vars(module).items() if kind.is_wanted(value)}
    own = [key for key, value in found.items() if value.__module__ == module.__name__]
    if not name and len(own) == 1:
        name = own[0]
    if name not in found:
        lacks = f"no {kind.noun} called {name}" if name else f"no single {kind.noun}, so give {kind.form}"
        raise InputError(f"{file} has {lacks}; it has {', '.join(own or found) or kind.none_found}")
    return found[name]


def _error_with_line(error: Exception, file: str) -> InputError:
    """Return an error of one line that says where in the user's file `error` arose."""
    lines = [each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == file]
    where = f", line {lines[-1]}" if lines else ""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return InputError(f"{file}{where}: {kind}{' '.join(str(error).split())}")


@cache
def _run_as_module(path: Path, source: bytes) -> ModuleType:
    """Run a user's file as a module, whose name holds a digest of its source so that `--resume` can notice an edit."""
    import cloudpickle

    module = ModuleType(f"variation_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.append(str(path.resolve().parent))  # It may import the modules beside it.
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise _error_with_line(error, str(path)) from error
    cloudpickle.register_pickle_by_value(module)  # A worker may be on another machine.
    return module

"""`--variation FILE.py:Name`: a user's own variation, from their file."""

import hashlib
import sys
import traceback
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import ModuleType

from formulations import InputError, Variation
from formulations.schema import Schema, schema_for


def load_schema(specifications: Iterable[str] | None) -> Schema:
    """The built-in inputs, and those of these variations."""
    return schema_for(list(dict.fromkeys(map(_variation, specifications or ()))))


def _variation(specification: str) -> type[Variation]:
    file, _, name = specification.rpartition(":")
    if not (file and name.isidentifier()):
        file, name = specification, ""
    if not Path(file).is_file():
        raise InputError(f"--variation takes FILE.py:Name, and there is no file {file}")
    module = _module(Path(file), Path(file).read_bytes())
    found = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Variation) and value is not Variation
    }
    own = [key for key, value in found.items() if value.__module__ == module.__name__]
    if not name and len(own) == 1:
        name = own[0]
    if name not in found:
        lacks = f"no Variation called {name}" if name else "no single Variation, so give FILE.py:Name"
        raise InputError(
            f"{file} has {lacks}; it has {', '.join(found) or 'no subclass of formulations.Variation'}"
        )
    return found[name]


@cache
def _module(path: Path, source: bytes) -> ModuleType:
    """Its name holds a digest of its source, so that `--resume` can tell when it has been edited."""
    import cloudpickle

    module = ModuleType(f"variation_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.append(str(path.resolve().parent))  # for the modules beside it
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        lines = [
            each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == str(path)
        ]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{path}{where}: {type(error).__name__}: {error}") from error
    cloudpickle.register_pickle_by_value(module)  # a worker may be on another machine
    return module

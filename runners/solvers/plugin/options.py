"""Options, as Pyomo's `ipopt` and the executable behind it handle them."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from formulations import InputError
from runners.nlp.ipopt import typed_options

_AMPL_NAMES = {"maxit": "max_iter", "outlev": "print_level"}
#: These steer the AMPL library, whose part we play: there is no .sol file, and no evaluation error is fatal.
_AMPL_ONLY = ("solver", "wantsol", "halt_on_ampl_error")


def ipopt_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options in IPOPT's own names and types. Those of the options file, by default ipopt.opt, win."""
    given = {name: setting for name, setting in options.items() if name not in _AMPL_ONLY}
    in_file = {name[3:]: given.pop(name) for name in list(given) if name.startswith("OF_")}
    named = given.pop("option_file_name", None)
    if named or (named is None and not in_file and Path("ipopt.opt").is_file()):
        in_file = _read(Path(named or "ipopt.opt")) | in_file
    return typed_options(
        {_AMPL_NAMES.get(name, name): setting for name, setting in (given | in_file).items()}
    )


def _read(path: Path) -> dict[str, str]:
    try:
        lexer = shlex.shlex(path.read_text(encoding="utf-8-sig", errors="replace"), posix=True)
        lexer.whitespace_split, lexer.escape, lexer.quotes = True, "", '"'
        words = list(lexer)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the options file {path}: {error}") from error
    if len(words) % 2:
        raise InputError(f"the options file {path} must hold a name and a value on each line")
    return dict(zip(words[::2], words[1::2], strict=True))

"""The `perishopt` command: its subcommands, and how errors reach the user."""

import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from formulations import InputError
from runners.cli.commands import COMMANDS

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
for _name, _command in COMMANDS.items():
    app.command(_name)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"perishopt {version('perishopt')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Price and restock goods that spoil. Try: perishopt solve --example"""


def run(arguments: Sequence[str]) -> int:
    """Run a command and return its exit status. A command sets one by raising `typer.Exit`."""
    try:
        status = app(list(arguments) or ["--help"], prog_name="perishopt", standalone_mode=False)
        sys.stdout.flush()
    except InputError as error:
        return _fail(str(error))
    except BrokenPipeError:
        # The reader, such as `head`, has left; keep the interpreter's last flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 2
    except OSError as error:
        return _fail(
            f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
        )
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except Exception as error:
        # Typer's usage errors have no public base class that holds across its versions.
        if not hasattr(error, "format_message"):
            raise
        return _fail(error.format_message())
    return status if isinstance(status, int) else 0


def _fail(message: str) -> int:
    print(f"perishopt: {' '.join(message.splitlines())}", file=sys.stderr)
    return 2


def main() -> None:
    # The matrices are tiny, so BLAS threads only compete with our own processes.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    sys.exit(run(sys.argv[1:]))

"""The `perishopt` command: its subcommands, and how errors reach the user."""

import gc
import io
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, TextIO

import typer

from formulations import InputError
from runners.cli.command import Command, Commands, with_flags_for
from runners.cli.help_groups import COMMANDS, load_command

#: What a shell reports for a program that SIGPIPE has ended, as in `perishopt batch ... | head`.
_BROKEN_PIPE = 141
#: What a shell reports for a program that Ctrl-C has ended.
_INTERRUPTED = 130


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"perishopt {version('perishopt')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Price and restock goods that spoil. Try: perishopt solve --example"""


def app_of(arguments: Sequence[str] = ()) -> typer.Typer:
    """Build the application with only the command that the arguments name, as building all takes longer than a
    small run.
    """
    application = typer.Typer(
        cls=Commands,
        callback=_options,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"max_content_width": 110},
    )
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        application.command(name, cls=Command)(with_flags_for(arguments, load_command(name)))
    return application


def run(arguments: Sequence[str]) -> int:
    """Run a command and return its exit status. A command sets one by raising `typer.Exit`.

    0 and 1 promise a complete output, so no error may end in the interpreter's own status 1.
    """
    try:
        status = app_of(arguments)(
            list(arguments) or ["--help"], prog_name="perishopt", standalone_mode=False
        )
        sys.stdout.flush()
    except InputError as error:
        return _fail(str(error))
    except BrokenPipeError:
        return _BROKEN_PIPE
    except SystemExit as error:
        # Typer turns a broken pipe into an exit; so may the user's own code.
        if isinstance(error.__context__, BrokenPipeError):
            return _BROKEN_PIPE
        return _fail(f"the run was cut short by a call to exit({error.code!r})")
    except OSError as error:
        cause = error.strerror or str(error)
        return _fail(f"{error.filename}: {cause}" if error.filename else cause)
    except MemoryError:
        return _fail("out of memory")
    except KeyboardInterrupt:
        return _INTERRUPTED
    except typer.Abort as error:
        # Typer aborts on Ctrl-C, but also on an EOFError, which here comes from a file that was cut short.
        original = error.__cause__ or error.__context__
        return _fail_unexpectedly(original) if isinstance(original, EOFError) else _INTERRUPTED
    except Exception as error:
        # Typer's usage errors have no public base class that holds across its versions.
        if hasattr(error, "format_message"):
            return _fail(error.format_message())
        return _fail_unexpectedly(error)
    return status if isinstance(status, int) else 0


def _fail_unexpectedly(error: BaseException) -> int:
    with suppress(OSError):
        traceback.print_exception(error)
    return _fail("the run stopped on the unexpected error above")


def _fail(message: str) -> int:
    with suppress(OSError):
        print(f"perishopt: {' '.join(message.splitlines())}", file=sys.stderr)
    return 2


def _checked_output() -> TextIO:
    """Return standard output with a buffer. Without one, as under PYTHONUNBUFFERED, a short write goes unnoticed."""
    stream = sys.stdout
    if stream is None:  # It is closed, so every write must fail.
        return open(os.open(os.devnull, os.O_RDONLY), "w")
    if isinstance(getattr(stream, "buffer", None), io.RawIOBase):
        return open(stream.fileno(), "w", buffering=1, encoding=stream.encoding, closefd=False)
    return stream


def _tune_process() -> None:
    """Make the settings that shorten a run in a process that is ours alone. They must come before NumPy's import."""
    # The matrices are tiny, so BLAS threads only compete with our own processes.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Imports and models make many objects and little garbage, so the collector need not look so often.
    gc.set_threshold(1_000_000)
    # Once it has seen a block this large freed, glibc keeps each chunk's memory for the next.
    bytes(24 * 2**20)


def main() -> None:
    """Run the command line, and exit with its status."""
    _tune_process()
    # Without a standard error, `print` would put the warnings among the results.
    sys.stdout, sys.stderr = _checked_output(), sys.stderr or io.StringIO()
    streams = (sys.stdout, sys.stderr)
    for stream in streams:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    status = run(sys.argv[1:])
    for stream in streams:
        try:
            stream.flush()
        except OSError:  # The interpreter's last flush would otherwise complain, and change the status.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    gc.freeze()  # This spares the interpreter a last collection.
    sys.exit(status)

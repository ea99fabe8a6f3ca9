"""`tee` and `logfile`, without touching the standard output that all threads share."""

import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

from formulations import InputError
from runners.nlp.ipopt import STANDARD_OUTPUT

_POLL_SECONDS = 0.1


@contextmanager
def logged(
    settings: Mapping[str, Any], tee: Sequence[TextIO], logfile: str | Path | None
) -> Iterator[dict[str, Any]]:
    """The settings with which IPOPT writes one log of its own, which is copied on while it runs."""
    quiet = {"file_print_level": settings.get("print_level", 5), **settings, "print_level": 0}
    if not (tee or logfile):
        yield quiet
        return
    with ExitStack() as stack:
        own_mode = "a" if quiet.pop("file_append", "no") == "yes" else "w"
        wanted = ((logfile, "w"), (settings.get("output_file"), own_mode))
        try:
            files = [stack.enter_context(open(path, mode, encoding="utf-8")) for path, mode in wanted if path]
        except OSError as error:
            raise InputError(f"cannot write the log {error.filename}: {error.strerror}") from error
        log = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)), "log")
        log.touch()
        source, ended = stack.enter_context(log.open(errors="replace")), threading.Event()

        def copy() -> None:
            text = source.read()
            with STANDARD_OUTPUT:
                for stream in [*tee, *files]:
                    stream.write(text)
                    stream.flush()

        def follow() -> None:
            while not ended.wait(_POLL_SECONDS):
                copy()

        follower = threading.Thread(target=follow)
        follower.start()
        try:
            yield quiet | {"output_file": str(log)}
        finally:
            ended.set()
            follower.join()
            copy()

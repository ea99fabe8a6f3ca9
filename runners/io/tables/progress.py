"""A progress bar, on a terminal only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: int, wanted: bool, doing: str = "Solving") -> Iterator[Callable[[int], None]]:
    """Show a bar while the block runs, and yield a function to call with each number of rows done."""
    if not (wanted and sys.stderr.isatty()):
        yield lambda rows: None
        return

    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        auto_refresh=False,  # Its thread would stop the workers from being forked.
    ) as bar:
        task = bar.add_task(doing, total=total)
        yield lambda rows: bar.update(task, advance=rows, refresh=True)

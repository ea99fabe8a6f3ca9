"""Handing chunks to the workers, returning their results in order, and finding the row that crashes one."""

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import BrokenExecutor
from itertools import islice
from typing import Any

from formulations import InputError
from runners.io.batch.chunks import Chunk, Work
from runners.io.batch.workers import Workers
from runners.io.tables.cells import Warn

#: Beyond this many crashing rows side by side, the fault is not in the rows.
MOST_CRASHES_IN_A_ROW = 8


def solve_in_order(
    work: Work, chunks: Iterable[Chunk], workers: Workers, warn: Warn
) -> Generator[list[Any], None, None]:
    """For each chunk, its outcome; or several that cover it, if it had to be split."""
    rest = iter(chunks)
    waiting: deque[Chunk] = deque()
    under_way: deque[tuple[Chunk, Any]] = deque()
    retrier = _Retrier(work, workers)
    try:
        while True:
            room = max(workers.capacity() - len(under_way), 0)
            waiting.extend(islice(rest, max(room - len(waiting), 0)))
            for _ in range(min(room, len(waiting))):
                chunk = waiting.popleft()
                under_way.append((chunk, workers.submit(work.solve, chunk)))
            if not under_way:
                return
            chunk, future = under_way.popleft()
            try:
                outcomes = [workers.result(future)]
            except BrokenExecutor:
                # Any chunk under way may be to blame. This one is tried alone.
                warn("a worker crashed; its rows are solved again")
                if not workers.recover([future for _, future in under_way]):
                    waiting.extendleft(other for other, _ in reversed(under_way))
                    under_way.clear()
                outcomes = retrier.solve_alone(chunk)
            yield outcomes
    finally:
        workers.abandon([future for _, future in under_way])


class _Retrier:
    def __init__(self, work: Work, workers: Workers) -> None:
        self._work = work
        self._workers = workers
        self._crashes_in_a_row = 0

    def solve_alone(self, chunk: Chunk) -> list[Any]:
        """Solve a chunk with nothing else under way, halving it for as long as it crashes."""
        try:
            outcome = self._workers.result(self._workers.submit(self._work.solve, chunk))
        except BrokenExecutor:
            self._workers.recover([])
        else:
            self._crashes_in_a_row = 0
            return [outcome]
        if chunk.size > 1:
            return [outcome for half in chunk.halves() for outcome in self.solve_alone(half)]
        self._crashes_in_a_row += 1
        if self._crashes_in_a_row > MOST_CRASHES_IN_A_ROW:
            raise InputError(
                "the workers crash on every row; check their memory and the solver's installation"
            )
        return [self._work.give_up(chunk)]

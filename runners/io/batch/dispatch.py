"""Handing chunks to the workers, returning their results in order, and finding the row that crashes one."""

import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple, NoReturn

from formulations import InputError
from runners.io.batch.chunks import Chunk, Work
from runners.io.batch.workers import Workers
from runners.io.tables.cells import Warn

#: Beyond this many crashing rows side by side, the fault is not in the rows.
MOST_CRASHES_IN_A_ROW = 8


def map_in_order(
    function: Callable[[Any], Any], arguments: Iterable[Any], workers: Workers, warn: Warn
) -> Iterator[Any]:
    """Call a function on each separate part of a plan, and yield the results in order."""
    if type(workers) is Workers:
        yield from map(function, arguments)
        return
    import cloudpickle

    # A part may hold a variation from a user's file or notebook, whose code has to go along.
    parts = (_PlanPart(cloudpickle.dumps((function, argument))) for argument in arguments)
    with closing(solve_in_order(_PlanWork(), parts, workers, warn)) as outcomes:
        for (packed,) in outcomes:
            yield pickle.loads(packed)


class _PlanPart(NamedTuple):
    packed: bytes
    #: A part cannot be halved, as a chunk is when it crashes its worker.
    size: int = 1


class _PlanWork:
    def solve(self, part: _PlanPart) -> bytes:
        import cloudpickle

        function, argument = pickle.loads(part.packed)
        return cloudpickle.dumps(function(argument))

    def give_up(self, part: _PlanPart) -> NoReturn:
        raise InputError("a part of the plan crashed its worker twice; check the workers' memory")


def solve_in_order(
    work: "Work | _PlanWork", chunks: Iterable[Any], workers: Workers, warn: Warn
) -> Generator[list[Any], None, None]:
    """For each chunk, its outcome; or several that cover it, if it had to be split."""
    rest = iter(chunks)
    waiting: deque[Any] = deque()
    under_way: deque[tuple[Any, Any]] = deque()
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
    def __init__(self, work: Any, workers: Workers) -> None:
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

"""Where chunks are solved: in this process, in a pool of processes, on an executor or on a Dask cluster.

`solve_in_order` hands out the chunks, returns their results in order, and finds the row that crashes a worker.
"""

import logging
import math
import os
import pickle
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

from formulations import InputError
from runners.extras import require
from runners.io.batch.process_pool import ProcessPool
from runners.io.tables.cells import Warn

if TYPE_CHECKING:
    from runners.io.batch.chunks import Chunk, Work

#: With fewer chunks than this each, processes cost more to start than they save.
_CHUNKS_PER_JOB = 2
_CONNECT_SECONDS = 10

#: Beyond this many crashing rows side by side, the fault is not in the rows.
MOST_CRASHES_IN_A_ROW = 8


class Workers:
    """The plainest workers, which solve each chunk in this process as it is submitted. Subclasses send it
    elsewhere.
    """

    def capacity(self) -> int:
        """Return how many chunks to keep under way."""
        return 1

    def submit(self, function: Callable[[Any], Any], chunk: Any) -> Any:
        """Start a call of the function on a chunk, and return its future."""
        future: Future[Any] = Future()
        future.set_result(function(chunk))
        return future

    def result(self, future: Any) -> Any:
        """Wait for a chunk's outcome. If a worker died, raise BrokenExecutor, after which `recover` must be called."""
        try:
            return future.result()
        except Exception as error:
            # This is Dask's error for the same event. It is matched by name, so that Dask need not be installed.
            if type(error).__name__ == "KilledWorker":
                raise BrokenExecutor from error
            raise

    def recover(self, futures: list[Any]) -> bool:
        """Leave nothing running after a crash. Return whether these futures still have their outcomes."""
        self.abandon(futures)
        return False

    def abandon(self, futures: list[Any]) -> None:
        """Drop the chunks under way, and be ready for new ones."""
        for future in futures:
            future.cancel()

    def close(self) -> None:
        """Release the connection or whatever else outlives `abandon`."""


class Processes(Workers):
    """A pool of processes that is started on demand, and again after a crash."""

    def __init__(self, count: int, context: Any = None) -> None:
        self._count, self._context = count, context
        self._pool: ProcessPool | None = None

    def capacity(self) -> int:
        return 2 * self._count + 1

    def submit(self, function: Callable[[Any], Any], chunk: Any) -> Any:
        self._pool = self._pool or ProcessPool(self._count, self._context)
        return self._pool.submit(function, chunk)

    def abandon(self, futures: list[Any]) -> None:
        if self._pool:
            self._pool.stop()
        self._pool = None


class CallersExecutor(Workers):
    """The caller's executor, which is left open. If it breaks for good, our own processes finish the work."""

    def __init__(self, executor: Executor, warn: Warn) -> None:
        self._executor = executor
        self._warn = warn
        self._replacement: Processes | None = None
        self._is_dask = type(executor).__module__.startswith("distributed.")

    def capacity(self) -> int:
        # The rows are in memory already, and an executor does not say how many workers it has.
        return self._replacement.capacity() if self._replacement else sys.maxsize

    def submit(self, function: Callable[[Any], Any], chunk: Any) -> Any:
        if self._replacement is None:
            try:
                # Unless told otherwise, Dask caches a task, and answers a second try with the first one's crash.
                return self._executor.submit(function, chunk, **({"pure": False} if self._is_dask else {}))
            except BrokenExecutor:
                self._warn("a crash has broken the executor; the other rows are solved in new processes")
                # Its start method is the one that the caller's script is known to work with, but has no public name.
                self._replacement = Processes(usable_cores(), getattr(self._executor, "_mp_context", None))
        return self._replacement.submit(function, chunk)

    def recover(self, futures: list[Any]) -> bool:
        if self._replacement:
            return self._replacement.recover(futures)
        if self._is_dask:
            wait(futures)  # A cancelled task would run on, and could crash the worker under an innocent one.
        # Any other broken executor is failing its futures itself, and would trip on a cancelled one.
        return self._is_dask

    def abandon(self, futures: list[Any]) -> None:
        if self._replacement:
            self._replacement.abandon(futures)
        else:
            super().abandon(futures)


class Cluster(Workers):
    """A Dask cluster, whose scheduler gives a dead worker's chunks to another."""

    def __init__(self, address: str, warn: Warn) -> None:
        distributed = require("distributed", "cluster", "--scheduler")
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # It logs what it also raises.
        self._address = address
        try:
            distributed.comm.resolve_address(address)  # A client with a malformed address cannot be closed.
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
        if not self._client.nthreads():
            warn(f"the cluster has no worker yet; waiting for one (dask worker {address})")

    def capacity(self) -> int:
        try:
            return 2 * sum(self._client.nthreads().values()) + 2
        except (OSError, RuntimeError, AttributeError) as error:
            raise self._lost() from error

    def submit(self, function: Callable[[Any], Any], chunk: Any) -> Any:
        if self._client.status != "running":
            raise self._lost()
        return self._client.submit(function, chunk, pure=False)

    def result(self, future: Any) -> Any:
        try:
            return super().result(future)
        except (CancelledError, OSError) as error:
            raise self._lost() from error
        except ImportError as error:
            raise InputError(
                f"a Dask worker lacks {error.name}; install perishopt on every worker"
            ) from error

    def recover(self, futures: list[Any]) -> bool:
        for future in futures:
            with suppress(BrokenExecutor):
                self.result(future)
        return True

    def abandon(self, futures: list[Any]) -> None:
        for future in futures:
            future.release()

    def close(self) -> None:
        with suppress(OSError):
            self._client.close()

    def _lost(self) -> InputError:
        return InputError(f"lost the Dask scheduler at {self._address}")


def local_workers(jobs: int | None, chunks: float) -> Workers:
    """Return at most `jobs` processes or, by default, as many as pay off. A table of one chunk gets none."""
    count = min(jobs, math.ceil(chunks)) if jobs else min(usable_cores(), int(chunks / _CHUNKS_PER_JOB))
    return Processes(count) if count > 1 else Workers()


def usable_cores() -> int:
    """Count the cores that this process may use, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # A container sees every core of its host, but may have a quota.
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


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
    """Yield a list for each chunk in turn: its outcome, or the outcomes of its parts if it had to be split."""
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
    """Solves again the chunks that were under way in a crash, and counts the rows that crash in succession."""

    def __init__(self, work: Any, workers: Workers) -> None:
        self._work = work
        self._workers = workers
        self._crashes_in_a_row = 0

    def solve_alone(self, chunk: "Chunk") -> list[Any]:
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

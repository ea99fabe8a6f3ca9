"""Where chunks are solved: in this process, in a pool of processes, on an executor or on a Dask cluster."""

import logging
import math
import os
import sys
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from formulations import InputError
from runners.extras import require
from runners.io.batch.process_pool import ProcessPool
from runners.io.tables.cells import Warn

#: With fewer chunks than this each, processes cost more to start than they save.
_CHUNKS_PER_JOB = 2
_CONNECT_SECONDS = 10


class Workers:
    """Solves each chunk in this process, as it is submitted. Subclasses send it elsewhere."""

    def capacity(self) -> int:
        """How many chunks to keep under way."""
        return 1

    def submit(self, function: Callable[[Any], Any], chunk: Any) -> Any:
        future: Future[Any] = Future()
        future.set_result(function(chunk))
        return future

    def result(self, future: Any) -> Any:
        """Wait for a chunk. Raises BrokenExecutor if a worker died, and `recover` must follow."""
        try:
            return future.result()
        except Exception as error:
            # Dask's error for the same event, matched by name so that Dask need not be installed.
            if type(error).__name__ == "KilledWorker":
                raise BrokenExecutor from error
            raise

    def recover(self, futures: list[Any]) -> bool:
        """After a crash, leave nothing running. Returns whether these futures still have their outcomes."""
        self.abandon(futures)
        return False

    def abandon(self, futures: list[Any]) -> None:
        """Drop the chunks under way, and be ready for new ones."""
        for future in futures:
            future.cancel()

    def close(self) -> None:
        """Release what `abandon` keeps."""


class Processes(Workers):
    """A pool that is started on demand, and again after a crash."""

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
    """The caller's executor, which stays open. If it breaks for good, processes of ours finish the work."""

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
            wait(futures)  # a cancelled task would run on, and could crash the worker under an innocent one
        return self._is_dask  # a broken executor is failing its futures itself, and trips on a cancelled one

    def abandon(self, futures: list[Any]) -> None:
        if self._replacement:
            self._replacement.abandon(futures)
        else:
            super().abandon(futures)


class Cluster(Workers):
    """A Dask cluster. Its scheduler gives a dead worker's chunks to another."""

    def __init__(self, address: str, warn: Warn) -> None:
        distributed = require("distributed", "cluster", "--scheduler")
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs what it also raises
        self._address = address
        try:
            distributed.comm.resolve_address(address)  # a client with a malformed address cannot be closed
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
    """At most `jobs` processes or, by default, as many as pay off. A table of one chunk gets none."""
    count = min(jobs, math.ceil(chunks)) if jobs else min(usable_cores(), int(chunks / _CHUNKS_PER_JOB))
    return Processes(count) if count > 1 else Workers()


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # a container sees every core of its host, but may have a quota
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores

"""A pool of processes, each with a pipe of its own.

ProcessPoolExecutor, loky and pebble send all results through one pipe, which stays open when a worker dies. They
hang on a worker that is killed halfway through sending, as one that runs out of memory may be.
"""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

_EXIT_SECONDS = 2


class ProcessPool:
    """Worker processes, each of which is fed by one thread of this process."""

    def __init__(self, count: int, context: Any = None) -> None:
        context = context or _start_method()
        self._workers: list[tuple[Any, Any]] = []
        self._idle: SimpleQueue[Any] = SimpleQueue()
        self._pending: list[Future[Any]] = []
        # Its threads start with the first call, and so after the last fork.
        self._threads = ThreadPoolExecutor(count)
        for _ in range(count):
            pipe, far_end = context.Pipe()
            with far_end:  # Only the worker may hold this end, so that its death closes the pipe.
                process = context.Process(target=_serve, args=(far_end,), daemon=True)
                process.start()
            self._workers.append((process, pipe))
            self._idle.put(pipe)

    def submit(self, function: Callable[[Any], Any], argument: Any) -> Future[Any]:
        """Call a function in the next idle worker. The future raises BrokenExecutor if that worker dies."""
        self._pending = [future for future in self._pending if not future.done()]
        self._pending.append(self._threads.submit(self._call, function, argument))
        return self._pending[-1]

    def stop(self) -> None:
        """End the workers, however stuck they are."""
        if all(future.done() for future in self._pending):
            # Left to end by itself, a worker frees Pyomo's semaphores, which Python would report as leaked.
            for _, pipe in self._workers:
                with suppress(OSError):
                    pipe.send(None)
            for process, _ in self._workers:
                process.join(_EXIT_SECONDS)
        for process, _ in self._workers:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process, pipe in self._workers:
            process.join()
            pipe.close()

    def _call(self, function: Callable[[Any], Any], argument: Any) -> Any:
        pipe = self._idle.get()
        try:
            pipe.send((function, argument))
            result, error = pipe.recv()
        except (EOFError, OSError) as lost:
            raise BrokenExecutor from lost
        finally:
            self._idle.put(pipe)
        if error is not None:
            raise error
        return result


def _start_method() -> Any:
    # A fork saves each worker a second of imports, but is safe only where no other thread holds a lock.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    return multiprocessing.get_context("fork" if can_fork else "spawn")


def _serve(pipe: Any) -> None:
    """Answer the parent's calls until it sends None or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent handles Ctrl-C.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):  # These mean that the parent has died.
        while request := pipe.recv():
            pipe.send(_try_call(*request))


def _try_call(function: Callable[[Any], Any], argument: Any) -> tuple[Any, BaseException | None]:
    """Return a call's result and None, or else None and the error that it raised."""
    try:
        return function(argument), None
    except BaseException as error:
        error.add_note(f"In the worker: {traceback.format_exc()}")  # A pickle would lose the traceback.
        return None, error


def _exit_with_parent() -> None:
    """End this worker as soon as its parent ends, even in the middle of a solve."""
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)

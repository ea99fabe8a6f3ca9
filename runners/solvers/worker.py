"""A process that runs functions for us, and that can be ended however stuck it is.

It is a fresh interpreter. `multiprocessing` would either fork, which is unsafe beside threads, or import the
user's script again, which needs a `__main__` guard. Nor can it start a process from a batch's worker, or end
the executables that a solver has started, so `batch/process_pool.py` cannot serve here.
"""

import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import cloudpickle

from formulations import InputError

T = TypeVar("T")

_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from runners.solvers.worker import serve; serve()"
# Timings are of one core, and the matrices are too small to gain from more.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
#: A worker whose parent has died ends itself this many seconds after its limit.
_ORPHAN_SECONDS = 5


class Stopped(Exception):
    """A call gave no result. `status` is `timeout`, `crashed`, `unsupported` or `error`."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(status, message)
        self.status, self.message = status, message


class Worker:
    def __init__(self) -> None:
        self._owner = os.getpid()
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # so that a solver's own executables end with it
        )
        self.close = weakref.finalize(self, _close, self._process, self._owner)

    @property
    def usable(self) -> bool:
        """False once it has ended, and in a fork of the process that started it."""
        return self._owner == os.getpid() and self.close.alive

    def call(self, seconds: float, function: Callable[..., T], *arguments: Any) -> T:
        """The function's result. Raises Stopped without one, but an InputError comes through as it is."""
        process, late = self._process, threading.Event()
        assert process.stdin and process.stdout
        request = cloudpickle.dumps((function, arguments))

        def end() -> None:
            late.set()
            _kill(process)

        timer = threading.Timer(seconds, end)
        timer.start()
        try:
            pickle.dump((seconds, request), process.stdin)
            process.stdin.flush()
            reply = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            reply = Stopped("crashed", f"its process ended with {_ending(process.returncode)}")
        except BaseException:
            self.close()
            raise
        finally:
            timer.cancel()
            timer.join()
        if late.is_set():
            self.close()
            raise Stopped("timeout", "it passed the time limit, and its process was ended")
        if isinstance(reply, Stopped | InputError):
            raise reply
        return reply


def stopped_by(error: BaseException) -> Stopped:
    text = " ".join(str(error).split())[:300]
    if isinstance(error, NotImplementedError):
        return Stopped("unsupported", text)
    return Stopped("error", f"{type(error).__name__}: {text}")


def serve() -> None:
    """The worker's side: answer requests until the parent hangs up."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Native code prints whatever its options say, and must not do so into our pipe.
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    while True:
        try:
            seconds, request = pickle.load(requests)
        except EOFError:
            os._exit(0)
        # This watchdog is a native thread, so it fires even while a solver holds the interpreter's lock.
        faulthandler.dump_traceback_later(seconds + _ORPHAN_SECONDS, exit=True, file=nowhere)
        try:
            function, arguments = pickle.loads(request)
            reply = pickle.dumps(function(*arguments))
        except InputError as error:
            reply = pickle.dumps(InputError(str(error)))
        except Exception as error:
            reply = pickle.dumps(stopped_by(error))
        faulthandler.cancel_dump_traceback_later()
        replies.write(reply)
        replies.flush()


def _kill(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


def _close(process: subprocess.Popen[bytes], owner: int) -> None:
    if owner != os.getpid():
        return
    _kill(process)
    process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()


def _ending(code: int) -> str:
    return f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exit status {code}"

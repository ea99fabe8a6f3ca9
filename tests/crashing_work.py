"""Work that kills the process doing it. It has a module of its own so that any worker can import it."""

import os
import signal
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from runners.io.batch.chunks import Work


@dataclass(frozen=True)
class CrashingWork(Work):
    """Dies on every chunk with one of these lines; with a `marker`, only until that file exists."""

    lines: tuple = ()
    marker: Path | None = None
    while_sending: bool = False

    def solve(self, chunk):
        if set(self.lines) & set(chunk.rows(self.layout).places) and not (
            self.marker and self.marker.exists()
        ):
            if self.marker:
                self.marker.touch()
            if self.while_sending:
                Connection._send_bytes = send_half
            else:
                die()
        return super().solve(chunk)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def send_half(connection, message):
    os.write(connection.fileno(), len(message).to_bytes(4) + message[: len(message) // 2])
    die()

"""Turning the first stop signal into an exception, so that clean-up runs, and runs undisturbed."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType

# Slurm's scripts send SIGUSR1 ahead of the time limit.
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1)


class Interrupted(KeyboardInterrupt):
    """The exception for a stop signal, with that signal's number."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.number = number


class StopSignals:
    """Holds a stop signal until `check`, except inside `immediate`.

    An exception at an arbitrary point could land between submitting a job and noting it, or in
    the middle of cancelling jobs.
    """

    def __init__(self) -> None:
        self._received: int | None = None
        self._immediate = False

    def __enter__(self) -> "StopSignals":
        self._previous = {}
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                    self._previous[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        self.check()

    def _receive(self, number: int, _: FrameType | None) -> None:
        self._received = self._received or number
        if self._immediate:
            self._immediate = False
            self.check()

    def check(self) -> None:
        if self._received:
            raise Interrupted(self._received)

    @contextlib.contextmanager
    def immediate(self) -> Iterator[None]:
        self._immediate = True
        try:
            self.check()
            yield
        finally:
            self._immediate = False

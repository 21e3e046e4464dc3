"""Standard input as a stream, whose lines are taken as they come."""

import math
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TextIO

from openend.errors import InputError
from openend.reading.files.delimited import LONGEST_LINE

MOST_WAITING_LINES = 20_000
PAUSE = 0.1  # So many seconds without a line make a pause.
_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def _idle_time() -> float:
    """Return a clock that runs only while this process waits."""
    return time.monotonic() - time.process_time()


class Stream:
    """The lines of a stream, in chunks. Once it is read, a signal ends it as if it had closed.

    So no signal falls in the middle of an update, and no line that has come is dropped. `between`
    is called whenever all earlier chunks have been dealt with. `cut_short` says that the stream
    was ended from this side.
    """

    def __init__(self) -> None:
        self.between: Callable[[], None] = lambda: None
        self.cut_short = False
        self._arrived: queue.Queue[str | Exception] = queue.Queue(MOST_WAITING_LINES)
        self._patient_until = self._open_until = math.inf
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> "Stream":
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def end(self, patience: float = 0, limit: float = 1) -> None:
        """End at a pause once `patience` seconds were spent waiting, and in `limit` at most."""
        self._patient_until = min(self._patient_until, _idle_time() + patience)
        self._open_until = min(self._open_until, time.monotonic() + limit)

    def _catch_signals(self) -> None:
        for number in _STOPS:
            if signal.getsignal(number) != signal.SIG_IGN:  # As it is under nohup.
                self._handlers[number] = signal.signal(number, lambda *_: self.end())

    def _listen(self, file: TextIO) -> None:
        try:
            while line := file.readline(LONGEST_LINE + 1):
                self._arrived.put(line)
            self._arrived.put("")
        except (OSError, UnicodeError) as error:
            self._arrived.put(error)

    def _waiting(self) -> list[str | Exception]:
        """Return all that has come, which after a pause may be nothing."""
        try:
            first = self._arrived.get(timeout=PAUSE)
        except queue.Empty:
            return []
        return [first, *(self._arrived.get() for _ in range(self._arrived.qsize()))]

    def chunks(self, file: TextIO) -> Iterator[str]:
        """Yield each time all the lines that have come. A thread waits for them meanwhile."""
        self._catch_signals()
        threading.Thread(target=self._listen, args=[file], daemon=True).start()
        while time.monotonic() < self._open_until:
            self.between()
            if lines := self._waiting():
                yield "".join(line for line in lines if isinstance(line, str))
                if isinstance(lines[-1], Exception):
                    raise InputError(f"cannot read standard input ({lines[-1]}); check --encoding")
                if not lines[-1]:
                    return
            elif _idle_time() >= self._patient_until:
                break
        self.cut_short = True

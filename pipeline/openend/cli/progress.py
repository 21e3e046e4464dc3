"""Progress: a bar on a terminal, and an occasional plain line in a log."""

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Iterator

from rich import progress as bars
from rich.console import Console


class _Lines:
    """Prints at the start and the end, and between them at growing intervals of up to 5 minutes."""

    def __init__(self) -> None:
        self._start: tuple[float, int] | None = None
        self._due, self._total = 0.0, 0

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if total != self._total:  # A new round.
            self._start, self._total, self._due = None, total, 0.0
        began, first = self._start = self._start or (now, done)
        if now < self._due and done < total:
            return
        self._due = now + min(10 + (now - began) / 4, 300)
        line = f"{done:,} of {total:,} paths ({100 * done // total}%)"
        if first < done < total:
            left = round((total - done) * (now - began) / (done - first))
            line += f", about {datetime.timedelta(seconds=left)} left"
        print(line, file=sys.stderr, flush=True)


@contextlib.contextmanager
def show_progress() -> Iterator[Callable[[int, int], None]]:
    """Yield a function that shows the paths done and the paths in all."""
    console = Console(stderr=True)
    if not (sys.stderr.isatty() and console.is_interactive):
        yield _Lines()
        return
    columns = (
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        "paths",
        bars.TimeRemainingColumn(),
        "left",
    )
    bar = bars.Progress(*columns, console=console, redirect_stdout=False, refresh_per_second=2)

    def update(done: int, total: int) -> None:
        if not bar.tasks:
            bar.add_task("", total=total, completed=done)
        elif total != bar.tasks[0].total:  # A new round.
            bar.reset(bar.task_ids[0], total=total, completed=done)
        bar.start()
        bar.update(bar.task_ids[0], completed=done)
        if done == total:
            bar.stop()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()

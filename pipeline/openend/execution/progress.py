"""The progress bar of a study."""

import contextlib
import time
from collections.abc import Iterator

from rich import progress as bars
from rich.console import Console

from openend.execution.run import Progress

# A bar that cannot be redrawn is printed again after this many seconds, and then ever more seldom.
FIRST_PAUSE, LONGEST_PAUSE = 10, 300


def is_in_notebook() -> bool:
    """Tell whether this process is a Jupyter kernel."""
    return Console().is_jupyter


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yield a function that shows the paths done and the paths in all.

    On a terminal the bar is redrawn. In a log or a notebook it is printed now and then.
    """
    console = Console(stderr=True)
    bar = bars.Progress(
        "{task.completed:,} of {task.total:,} paths ({task.percentage:.0f}%)",
        bars.BarColumn(bar_width=20),
        bars.TimeRemainingColumn(),
        "left",
        console=console,
        redirect_stdout=False,
        refresh_per_second=2,
        speed_estimate_period=LONGEST_PAUSE,
    )
    task, due = bar.add_task("", total=0), 0.0

    def show(done: int, total: int) -> None:
        nonlocal due
        if total != bar.tasks[0].total:  # A new round begins.
            bar.reset(task, total=total, completed=done)
            due = 0.0
        bar.update(task, completed=done)
        if console.is_interactive:
            bar.start()
            if done == total:
                bar.stop()
        elif done == total or time.monotonic() >= due:
            console.print(bar)
            pause = FIRST_PAUSE + (bar.tasks[0].elapsed or 0) / 4
            due = time.monotonic() + min(pause, LONGEST_PAUSE)

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()

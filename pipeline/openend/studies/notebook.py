"""A study's progress bar in a Jupyter notebook."""

import sys
import time
from typing import Any

from openend.execution.run import Progress


def progress_bar() -> Progress | None:
    """Return what shows progress, if this is a notebook's kernel. It needs no widgets."""
    if "IPython" not in sys.modules or not hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return None
    from IPython.display import display

    handle: Any = None
    due = 0.0

    def show(done: int, total: int) -> None:
        nonlocal handle, due
        if done < total and time.monotonic() < due:
            return
        text, due = f"{done:,} of {total:,} paths", time.monotonic() + 0.25
        bar = f'<progress value="{done}" max="{total}" style="width: 50%"></progress> {text}'
        contents = {"text/html": bar, "text/plain": text}
        if handle:
            handle.update(contents, raw=True)
        else:
            handle = display(contents, raw=True, display_id=True)

    return show

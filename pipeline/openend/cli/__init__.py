"""The `openend` command. Each subcommand imports only what it needs."""

import faulthandler
import gc
import logging
import os
import shlex
import signal
import sys
import warnings
from typing import Any

import click

from openend.cli import monitor, status, studies
from openend.cli.command import Group
from openend.cli.output import remark
from openend.errors import InputError, OpenendWarning, RunError
from openend.version import __version__


@click.group(
    cls=Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="openend")
def openend() -> None:
    """Watch a time series for a change, and simulate the critical values for doing so."""


for command in (*studies.COMMANDS, status.status, *monitor.COMMANDS):
    openend.add_command(command)


class _Notes(logging.Handler):
    """Writes to whatever sys.stderr is now, so that notes appear above a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        remark(record.getMessage())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    remark(f"warning: {message}")


def _run(arguments: list[str] | None) -> int:
    command = shlex.join(["openend", *(sys.argv[1:] if arguments is None else arguments)])
    try:
        return openend.main(arguments, "openend", standalone_mode=False, obj=command) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (InputError, RunError) as error:
        remark(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except ModuleNotFoundError as error:
        remark(
            f"error: this needs the package {error.name}, which is not installed; install it, "
            "or in a checkout run `make setup`"
        )
        return 2
    except MemoryError:
        remark("error: out of memory; use a smaller input or a larger machine")
        return 1
    except click.Abort as stop:  # click's form of KeyboardInterrupt.
        number = getattr(stop.__cause__, "number", signal.SIGINT)
        resumable = hasattr(stop.__cause__, "number")
        advice = " Finished blocks are kept: the same command resumes." if resumable else ""
        remark(f"Stopped by {signal.Signals(number).name}.{advice}")
        return 128 + number


def execute(arguments: list[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    log, notes = logging.getLogger("openend"), _Notes()
    log.setLevel(logging.INFO)
    log.addHandler(notes)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", OpenendWarning)
            warnings.showwarning = _show_warning
            return _run(arguments)
    finally:
        log.removeHandler(notes)


def main() -> None:
    """Run the command line of this process, and exit."""
    # Nothing here gains from threads in BLAS, and a login node may have hundreds of cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.stderr:
        faulthandler.enable(all_threads=False)  # A user's function may crash the process.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    # Imports make a million lasting objects, which the collector would search again and again.
    gc.set_threshold(50_000)
    status = execute()
    gc.freeze()
    sys.exit(status)

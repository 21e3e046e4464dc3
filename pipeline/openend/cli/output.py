"""Printing, which can fail: a pipe may be closed, or a disk full."""

import os
import sys
from typing import TextIO

import click

from openend.errors import RunError


def _give_up(stream: TextIO) -> None:
    """Drop what a stream still holds, or Python would fail on it again as it exits."""
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _unprinted(reason: str | None) -> RunError:
    return RunError(
        f"cannot print the result ({reason}); mend that and run again, and any alarm is reported "
        "then"
    )


def say(text: str) -> None:
    """Print a result on standard output, or raise RunError."""
    if sys.stdout is None:
        raise _unprinted("standard output is closed")
    try:
        click.echo(text)
    except OSError as error:
        _give_up(sys.stdout)
        raise _unprinted(error.strerror) from error


def remark(text: str) -> None:
    """Print on whatever standard error is now. A run goes on even if that fails."""
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _give_up(sys.stderr)

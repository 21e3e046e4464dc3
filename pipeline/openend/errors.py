"""The errors and the warning that users meet, and checks shared by every layer."""

import math
import numbers
import warnings
from collections.abc import Mapping
from typing import Any, TypeVar

Entry = TypeVar("Entry")


class InputError(ValueError):
    """An argument, config or file cannot be used. The command line exits with status 2.

    Parameters
    ----------
    problem : str
        What is wrong, and where.
    remedy : str, optional
        How to mend it, unless the problem says so. It ends the message.

    Examples
    --------
    >>> import openend
    >>> try:
    ...     openend.monitor([1.0, 2.0, 3.0], m=0)
    ... except openend.InputError as error:
    ...     print(error)
    m must be at least 1, got 0
    """

    def __init__(self, problem: str, remedy: str | None = None) -> None:
        super().__init__(f"{problem}; {remedy}" if remedy else problem)
        self.problem, self.remedy = problem, remedy


class LineError(InputError):
    """A line of a file cannot be used."""

    def __init__(self, name: str, line: int, problem: str, remedy: str | None = None) -> None:
        super().__init__(f"{name}, line {line}: {problem}", remedy)
        self.line = line


class RunError(RuntimeError):
    """A study could not finish. The command line exits with status 1.

    What was computed is kept in `out`, so the same call resumes it.

    Examples
    --------
    >>> import openend
    >>> try:
    ...     table = openend.run_quantiles(out="paper", paths=500, workers=1)
    ... except openend.RunError as error:
    ...     print("Run this again to resume:", error)
    """


class OpenendWarning(UserWarning):
    """The request was carried out, but its result needs care.

    Examples
    --------
    >>> import warnings, numpy as np, openend
    >>> x = np.random.default_rng(1).normal(size=600)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = openend.monitor(x, 200, horizon=300)  # The series is longer than that.
    >>> caught[0].category is openend.OpenendWarning
    True
    """


def warn(message: str) -> None:
    """Give an OpenendWarning."""
    warnings.warn(message, OpenendWarning, stacklevel=3)


def whole_number(name: str, value: Any, least: int, most: int | None = None) -> int:
    """Return value as an int, or raise InputError unless it is whole and within the limits."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise InputError(f"{name} must be a whole number, got {value!r}")
    if isinstance(value, int) and abs(value) > 10**400:  # Python refuses to print a longer one.
        raise InputError(f"{name} is out of range: it has over 400 digits")
    if value < least:
        raise InputError(f"{name} must be at least {least:,}, got {value}")
    if most is not None and value > most:
        raise InputError(f"{name} must be at most {most:,}, got {value}")
    return int(value)


def finite_number(name: str, value: Any) -> float:
    """Return value as a float, or raise InputError unless it is finite."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, got {value!r}")
    return float(value) + 0.0  # Adding zero turns -0.0 into 0.0.


def positive_number(name: str, value: Any) -> float:
    """Return value as a float, or raise InputError unless it is finite and positive."""
    number = finite_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, got {value}")
    return number


def probability(name: str, value: Any) -> float:
    """Return value as a float, or raise InputError unless it lies between 0 and 1."""
    number = finite_number(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, got {value}")
    return number


class TooNewError(Exception):
    """A saved file uses something that a later release added."""


def entry_of(table: Mapping[str, Entry], name: str) -> Entry:
    """Return the entry that a saved file names. One that the table lacks is a later release's."""
    if name not in table:
        raise TooNewError(f"uses {name!r}")
    return table[name]

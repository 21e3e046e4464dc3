"""A user's function f(x, m) as a detector. It returns the normalized detector for every k > m."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.detectors.base import VALUE, Detector, Running

Function = Callable[[np.ndarray, int], Any]


class FunctionError(InputError):
    """A user's function has failed. `at` completes the message with the path that it failed on."""

    def at(self, place: str) -> InputError:
        return InputError(f"{self.problem} on {place}", self.remedy)


def _values(name: str, function: Function, x: np.ndarray, m: int) -> np.ndarray:
    subject = f"the detector {name!r}"
    try:
        returned = function(x, m)
        values = np.asarray(returned)
        if not np.iscomplexobj(values):
            values = np.asarray(values, float)
    except (Exception, SystemExit) as error:
        raise FunctionError(
            f"{subject} raised {type(error).__name__}",
            f"it said: {error}. It is called as f(x, m, **arguments), and returns numbers",
        ) from error
    if np.ma.is_masked(returned):
        remedy = "give every k a number, as with its .filled(0)"
        raise FunctionError(f"{subject} returned masked values", remedy)
    if np.iscomplexobj(values):
        raise FunctionError(f"{subject} returned complex numbers", "return their abs() or .real")
    if values.shape != (len(x) - m,):
        raise FunctionError(
            f"{subject} returned the shape {values.shape}",
            f"it must have length len(x) - m = {len(x) - m:,}, one value for each k > m",
        )
    if not (finite := np.isfinite(values)).all():
        at = int(np.argmin(finite))
        raise FunctionError(
            f"{subject} returned {values[at]}", f"it must be finite, and is not at k = {m + 1 + at}"
        )
    return values


class RunningFunction(Running):
    """Calls the function on the whole series so far, over sigma, whenever it foresees more of it.

    The test divides every detector by sigma, so this one is the function's result times sigma.
    """

    def __init__(self, name: str, function: Function, learning: np.ndarray) -> None:
        self._name, self._function = name, function
        self._m, self._scores, self._ahead = len(learning), learning, np.empty(0)

    def foresee(self, scores: np.ndarray, sigma: float) -> None:
        self._scores = np.concatenate([self._scores, scores])
        x = np.divide(self._scores, sigma, order="C")
        values = _values(self._name, self._function, x[:, 0] if x.shape[1] == 1 else x, self._m)
        self._ahead = sigma * values[-len(scores) :]

    def advance(self, scores: np.ndarray, out: np.ndarray) -> None:
        out[:, VALUE], self._ahead = np.split(self._ahead, [len(scores)])


def from_function(name: str, function: Function) -> Detector:
    """Return the detector that a function computes. Its w(t) is 1."""
    start = functools.partial(RunningFunction, name, function)
    return Detector(name=name, start=start, power=0, weighted=False, has_gamma=False)

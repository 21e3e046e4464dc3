"""Weights h(t) that take the place of t^eta: a name, a table, or a function to tabulate."""

import dataclasses
import functools
import hashlib
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from openend.errors import InputError, finite_number, whole_number
from openend.kernels.weights import NAMED

POWER = "power"  # The paper's t^eta, which a cell holds as its eta.
MOST_KNOTS = 10_000
LEAST_H, LARGEST_H = 1e-50, 1e50
# A function is tabulated up to this t, and to this error in log h.
LAST_T, TOLERANCE = 1e15, 1e-6


def checked_label(label: Any, taken: tuple[str, ...]) -> str:
    """Return a user's name for a weight or a detector, unless it is unfit or taken."""
    text = label.strip() if isinstance(label, str) else ""
    if not (0 < len(text) <= 60 and text.isprintable()):
        raise InputError(f"label must be one line of 1 to 60 characters, got {label!r:.80}")
    if text.lower() in map(str.lower, taken):
        raise InputError(f"the label {text!r} is a built-in name; choose another")
    return text


def name_of(function: Any) -> str:
    """Return the label of a function that was given none."""
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else "own"


@dataclasses.dataclass(frozen=True)
class Weight:
    """A weight with no knots is one of NAMED.

    Between knots log h is linear in log t, and beyond the first and the last h is constant.
    """

    label: str
    t: tuple[float, ...] = ()
    h: tuple[float, ...] = ()

    @classmethod
    def of(cls, value: Any, label: str | None = None) -> "Weight | None":
        """Return the weight for a name, a table or a function; None for the power weight."""
        if value is None or isinstance(value, Weight):
            return value
        if isinstance(value, str):
            name = value.strip().lower()
            if name not in (POWER, *NAMED):
                raise InputError(
                    f"weight must be {', '.join([POWER, *NAMED])} or a table with label, t and h, "
                    f"got {value!r}"
                )
            return None if name == POWER else cls(name)
        if callable(value):
            return cls._table(label or name_of(value), *_tabulate(value))
        if not isinstance(value, Mapping) or not {"t", "h"} <= set(value) <= {"label", "t", "h"}:
            raise InputError(
                "a weight's table has the keys label, t and h, such as "
                f'{{ label = "mine", t = [1, 10], h = [1, 2] }}, got {value!r:.80}'
            )
        return cls._table(value.get("label", label or "own"), value["t"], value["h"])

    @classmethod
    def _table(cls, label: Any, times: Any, values: Any) -> "Weight":
        if np.ndim(np.array(times, object)) != 1 or np.ndim(np.array(values, object)) != 1:
            raise InputError("the weight's t and h must be lists of numbers")
        whole_number("the number of a weight's knots", len(times), 1, MOST_KNOTS)
        if len(times) != len(values):
            raise InputError(f"the weight has {len(times)} values of t and {len(values)} of h")
        t = tuple(finite_number("each of the weight's t", time) for time in times)
        h = tuple(_checked_h(value, time) for time, value in zip(t, values, strict=True))
        if t[0] < 1 or any(later <= earlier for earlier, later in itertools.pairwise(t)):
            raise InputError("the weight's t, which is k / m, must be at least 1 and must increase")
        for time, (earlier, later) in zip(t[1:], itertools.pairwise(h), strict=True):
            if later < earlier:
                raise InputError(
                    f"the weight must be non-decreasing, but falls from {earlier:.12g} to "
                    f"{later:.12g} by t = {time:.6g}"
                )
        return cls(checked_label(label, (POWER, *NAMED)), t, h)

    @functools.cached_property
    def digest(self) -> str:
        """Tell apart two tables that have one label. It is empty for a named weight."""
        knots = np.array([self.t, self.h], "<f8").tobytes()
        return f"h{hashlib.sha256(knots).hexdigest()[:10]}" if self.t else ""

    def spec(self) -> Any:
        return {"label": self.label, "t": list(self.t), "h": list(self.h)} if self.t else self.label


def _checked_h(value: Any, t: float) -> float:
    h = finite_number(f"the weight at t = {t:.6g}", value)
    if not LEAST_H <= h <= LARGEST_H:
        raise InputError(
            f"the weight must be positive, from {LEAST_H:g} to {LARGEST_H:g}, got {h:g} at t = "
            f"{t:.6g}"
        )
    return h


def _tabulate(function: Callable[[float], Any]) -> tuple[list[float], list[float]]:
    """Return knots that follow a function to within TOLERANCE, by halving intervals that do not.

    Knots keep 12 digits, so that the last bits of a maths library do not change a study's spec.
    """

    def knot(log_t: float) -> tuple[float, float]:
        t = float(f"{math.exp(log_t):.12g}")
        try:
            with np.errstate(all="ignore"):
                value = np.asarray(function(np.float64(t))).item()
        except Exception as error:
            raise InputError(
                f"the weight raised {type(error).__name__} at t = {t:.6g}: {error}; it is called "
                "as h(t)"
            ) from error
        return t, float(f"{_checked_h(value, t):.12g}")

    starts = np.expm1(np.linspace(0, math.log1p(math.log(LAST_T)), 128))
    done, ahead = [knot(0)], [knot(log_t) for log_t in starts[:0:-1]]
    while ahead:
        (left_t, left_h), (right_t, right_h) = done[-1], ahead[-1]
        if right_h < left_h:
            return [left_t, right_t], [left_h, right_h]  # Enough to show why it is refused.
        middle = knot(math.log(left_t * right_t) / 2)
        close = abs(math.log(middle[1] / math.sqrt(left_h * right_h))) <= TOLERANCE / 2
        if close or right_t < left_t * (1 + 1e-9):
            done.append(ahead.pop())
        else:
            ahead.append(middle)
        if len(done) + len(ahead) > MOST_KNOTS:
            raise InputError(f"the weight needs over {MOST_KNOTS:,} knots; give it as a table")
    return [t for t, _ in done], [h for _, h in done]

"""The streaming monitor."""

from pathlib import Path
from typing import Any

from openend.errors import whole_number
from openend.files import PathLike
from openend.method.samples import as_observations
from openend.monitoring import state
from openend.monitoring.course import Course
from openend.monitoring.settings import Options, UserInfluence, plan
from openend.monitoring.status import Status


class Monitor(Status):
    """Watch a stream for a change, after a learning sample that holds none.

    Parameters
    ----------
    learning : the first m observations.
    detector : "R", "S", "T", "E" or "Q".
    eta : 0.001 by default; E and Q take none.
    gamma : by default 0.25 for R, 0.85 for S, 0.45 for T, and 0 for E and Q.
    weight : in place of eta, "loglog", a table {"label": ..., "t": [...], "h": [...]} or a function
        h(t). One of your own needs `thresholds` or `threshold`.
    alpha : the probability of a false alarm.
    sigma : the long-run standard deviation of what is monitored, or the name of an estimator. By
        default it is estimated from the learning sample, prewhitened unless `prewhiten` is false.
    threshold, thresholds, horizon : a number; a CSV file or data frame of thresholds; the total
        number of observations (or math.inf) over which alpha is to hold. Give one, or the last two
        together if the table has horizons.
    parameter : "mean", "variance" or "quantile"; `quantile` is its level, 0.5 by default.
    influence : in place of `parameter`, a function from an array of observations to an array of
        the same length, whose mean is then monitored.
    calibrate : estimate sigma afresh as the stream grows and allow for its error, so that alpha
        holds for a moderate m. With no horizon it uses infinity. See docs/calibration.md.
    restart : after each alarm, learn afresh from the m values after the change, and go on. alpha is
        then for each stretch, and `changes` lists them all.
    period : the number of seasons in a cycle. Their means in the learning sample are subtracted.
    """

    def __init__(
        self,
        learning: Any,
        *,
        detector: str = "T",
        eta: float | None = None,
        gamma: float | None = None,
        weight: Any = None,
        alpha: float = 0.05,
        sigma: float | str | None = None,
        prewhiten: bool = True,
        threshold: float | None = None,
        thresholds: Any = None,
        horizon: float | None = None,
        parameter: str = "mean",
        quantile: float | None = None,
        influence: UserInfluence | None = None,
        calibrate: bool = False,
        restart: bool = False,
        period: int | None = None,
    ) -> None:
        options = Options(
            detector=detector,
            eta=eta,
            gamma=gamma,
            weight=weight,
            alpha=alpha,
            sigma=sigma,
            prewhiten=prewhiten,
            threshold=threshold,
            thresholds=thresholds,
            horizon=horizon,
            parameter=parameter,
            quantile=quantile,
            influence=influence,
            calibrate=calibrate,
            restart=restart,
            period=period,
        )
        learning = as_observations(learning, "the learning sample")
        self._attach(Course.begin(plan(learning.size, options), learning, influence))

    def _attach(self, course: Course) -> None:
        super().__init__(course.outcome)
        self._course = course

    def update(self, x: Any) -> bool:
        """Take one value or many, in O(log n) amortized time each; return `alarm`.

        If any value is rejected, none is taken. The first alarm stands, also after a restart.
        """
        return self._course.update(x)

    def skip(self, count: int = 1) -> None:
        """Pass over missing values, so that the next one falls in the right season."""
        count = whole_number("count", count, 0)
        if cycle := self._course.cycle:
            cycle.now = (cycle.now + count) % cycle.length

    def save(self, path: PathLike) -> None:
        """Write the state to a versioned file, atomically and without pickle."""
        state.write(Path(path), state.packed(self._course))

    @classmethod
    def load(cls, path: PathLike, *, influence: UserInfluence | None = None) -> "Monitor":
        """Return the saved monitor. One that had its own influence function needs it again."""
        monitor = cls.__new__(cls)
        monitor._attach(state.load(Path(path), influence).course)  # noqa: SLF001
        return monitor

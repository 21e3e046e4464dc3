"""Compare T, L and watch with FOCuS and ADWIN: delays at matched false alarms, and levels.

Each monitor is tuned to 5% false alarms in N independent normal values. With that setting it then
meets shifts, and other data without a change. The peers get the data standardized by the first M.
Here watch is its L alone, since only that has a threshold to tune.
"""

import concurrent.futures
import copy
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from changepoint_online import Focus, Gaussian
from river.drift import ADWIN

import openend
from openend.kernels.random.normals import path_generator
from openend.method.models import Parametric
from openend.render import figures
from openend.render.tables import write_csv

SEED, M, N, ALPHA = 2028, 200, 30_000, 0.05
AGES, SHIFTS, LONGEST_DELAY = (300, 1000, 3000, 10_000, 30_000), (1, 3), 1000
OTHER_DATA = "M5", "M9", "student", "log-normal", "outliers"
ADWIN_DELTAS = 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-10
OURS: dict[str, Callable[..., Any]] = {
    "T": lambda x, **more: openend.monitor(x, M, paper=True, calibrate=True, **more),
    "L": lambda x, **more: openend.monitor(x, M, detector="L", paper=True, calibrate=True, **more),
    "watch": lambda x, **more: openend.watch(x, detector="L", restart=False, **more),
}
NAMES = (*OURS, "FOCuS", "ADWIN")


class Peer:
    """FOCuS with a threshold, or ADWIN with its delta."""

    def __init__(self, name: str, setting: float) -> None:
        self._setting, self.maximum = setting, 0.0
        self._detector = Focus(Gaussian()) if name == "FOCuS" else ADWIN(delta=setting)

    def _alarms(self, value: float) -> bool:
        self._detector.update(value)
        if isinstance(self._detector, ADWIN):
            return bool(self._detector.drift_detected)
        self.maximum = max(self.maximum, self._detector.statistic())
        return self.maximum > self._setting

    def first_alarm(self, x: np.ndarray) -> float:
        """Take values up to an alarm, and return how many; infinity if there is none."""
        return next((k for k, value in enumerate(x.tolist(), 1) if self._alarms(value)), math.inf)


def _sample(model: str, i: int, purpose: int, n: int = N) -> np.ndarray:
    x = Parametric.named(model, {})(path_generator(SEED, i, purpose), n)
    return (x - x[:M].mean()) / x[:M].std()


def false_alarms(name: str, setting: float, model: str, samples: int, purpose: int = 1) -> float:
    data = (_sample(model, i, purpose) for i in range(samples))
    if name in OURS:
        return float(np.mean([OURS[name](x, threshold=setting).alarm for x in data]))
    return float(np.mean([Peer(name, setting).first_alarm(x) < math.inf for x in data]))


def tuned(name: str, samples: int) -> float:
    """Return the threshold, or the largest of ADWIN's deltas, that gives the level ALPHA."""
    if name == "ADWIN":
        holds = (d for d in ADWIN_DELTAS if false_alarms(name, d, "M1", samples, 0) <= ALPHA)
        return next(holds, ADWIN_DELTAS[-1])
    maxima = []
    for x in (_sample("M1", i, 0) for i in range(samples)):
        if name in OURS:
            maxima.append(OURS[name](x, threshold=1e9).maximum)
        else:
            (peer := Peer(name, math.inf)).first_alarm(x)
            maxima.append(peer.maximum)
    return float(np.quantile(maxima, 1 - ALPHA))


def _delays_of_a_sample(name: str, setting: float, x: np.ndarray) -> list[tuple[int, int, float]]:
    """Return the age, the shift and the delay, for each age that is reached with no false alarm."""
    peer, taken, found = None if name in OURS else Peer(name, setting), 0, []
    for age in AGES:
        if peer and peer.first_alarm(x[taken:age]) < math.inf:
            break
        taken = age
        for shift in SHIFTS:
            later = x[age : age + LONGEST_DELAY] + shift
            if peer:
                delay = copy.deepcopy(peer).first_alarm(later)
            else:
                result = OURS[name](np.append(x[:age], later), threshold=setting)
                delay = (result.alarm_index or math.inf) - age
            if delay > 0:
                found.append((age, shift, delay))
    return found


def compared(name: str, samples: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return one monitor's median delays, and its false alarms on each kind of data."""
    warnings.simplefilter("ignore")
    setting, rows = tuned(name, samples), []
    for i in range(samples // 4):
        rows += _delays_of_a_sample(name, setting, _sample("M1", i, 2, N + LONGEST_DELAY))
    delays = pd.DataFrame(rows, columns=["age", "shift", "median_delay"])
    delays = delays.groupby(["shift", "age"], as_index=False).median()
    percents = [100 * false_alarms(name, setting, m, samples // 2) for m in ("M1", *OTHER_DATA)]
    levels = pd.DataFrame({"model": ["M1", *OTHER_DATA], "false_alarm_percent": percents})
    return delays.assign(monitor=name, setting=setting), levels.assign(monitor=name)


def draw(delays: pd.DataFrame, levels: pd.DataFrame, path: Path) -> None:
    figure, [panels] = figures.panels(1, 3, (3.9, 3.1))
    for place, (name, colour) in enumerate(zip(NAMES, figures.COLOURS, strict=False)):
        for panel, shift in zip(panels, SHIFTS, strict=False):
            rows = delays[(delays["monitor"] == name) & (delays["shift"] == shift)]
            panel.loglog(rows["age"], rows["median_delay"], "o-", ms=4, color=colour, label=name)
            panel.set(xlabel="values before the change", ylabel="median delay", ylim=(1, 1000))
            panel.set_title(f"A shift of {shift} sigma, on normal data", size=10)
        rows = levels[levels["monitor"] == name]
        places = np.arange(len(rows)) + 0.16 * (place - 2)
        panels[2].barh(places, rows["false_alarm_percent"], 0.16, color=colour)
    panels[2].set_yticks(range(len(OTHER_DATA) + 1), ["normal", "AR(1), 0.7", *OTHER_DATA[1:]])
    panels[2].axvline(100 * ALPHA, color="black", lw=0.8, ls=":")
    panels[2].invert_yaxis()
    panels[2].set_title(f"False alarms in {N:,} values (%)", size=10)
    figures.shared_legend(figure)
    figures.save(figure, path)


@click.command(help=__doc__)
@click.argument("out", type=Path)
@click.option("--paths", default=200, show_default=True, help="Samples for tuning each monitor.")
def main(out: Path, paths: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with concurrent.futures.ProcessPoolExecutor() as pool:
        futures = [pool.submit(compared, name, paths) for name in reversed(NAMES)]
        delays, levels = map(pd.concat, zip(*(each.result() for each in futures), strict=True))
    write_csv(delays, out / "delays.csv")
    write_csv(levels, out / "levels.csv")
    draw(delays, levels, out / "peers.png")
    print(delays.pivot(index=["shift", "age"], columns="monitor", values="median_delay"))
    print(levels.pivot(index="model", columns="monitor", values="false_alarm_percent"))


if __name__ == "__main__":
    main()

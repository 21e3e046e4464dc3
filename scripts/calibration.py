"""Compare the plain and the calibrated monitor: false alarms on many models, and power.

The constants of the calibration were chosen on the models marked as seen, with another seed.
"""

import concurrent.futures
import math
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from distributed import Client

import openend
from openend.kernels.random.normals import path_generator
from openend.method.models import Parametric
from openend.render import figures
from openend.render.tables import write_csv

SEED, MONITORED = 2026, 10_000
CELLS = {"T": 0.45, "R": 0.25, "S": 0.85}
OTHERS: dict[str, dict[str, Any]] = {
    "AR(0.9)": {"name": "ar1", "phi": 0.9},
    "MA(-0.5)": {"name": "arma", "theta": -0.5},
    "exponential": {"name": "exponential"},
    "Student(3)": {"name": "student", "df": 3},
    "garch": {"name": "garch"},
    "ARMA(0.8; -0.5)": {"name": "arma", "phi": 0.8, "theta": -0.5},
}
MODELS = [{"name": f"M{i}", "label": f"M{i}"} for i in range(1, 11)]
MODELS += [{**model, "label": label} for label, model in OTHERS.items()]
UNSEEN: list[dict[str, Any]] = [
    {"name": "ar1", "phi": -0.5, "label": "AR(-0.5)"},
    {"name": "arma", "phi": 0.4, "phi2": 0.3, "label": "AR(0.4, 0.3)"},
    {"name": "arma", "phi": 1.0, "phi2": -0.5, "label": "AR(1, -0.5)"},
    {"name": "arma", "theta": 0.8, "label": "MA(0.8)"},
    {"name": "arma", "phi": 0.5, "theta": 0.4, "label": "ARMA(0.5; 0.4)"},
    {"name": "arma", "phi": 0.95, "theta": -0.8, "label": "ARMA(0.95; -0.8)"},
    {"name": "poisson", "rate": 0.2, "label": "Poisson(0.2)"},
]
SEEN = {"M1", "M4", "M5", "M6", "M7", "M9", *OTHERS}
FEW = [MODELS[0], MODELS[4], MODELS[8], MODELS[-1]]


def experiment(
    client: Client,
    models: Any,
    m: int,
    paths: int,
    detectors: str = "T",
    n: int | None = None,
    **more: Any,
) -> pd.DataFrame:
    n, flags = n or m + MONITORED, [False] if "sigma" in more else [False, True]
    procedures = [
        {"detector": name, "eta": 0.001, "gamma": CELLS[name], "calibrate": flags}
        for name in detectors
    ]
    config = {
        "models": models,
        "m": m,
        "n": n,
        "horizon": n,
        "seed": SEED,
        "procedures": procedures,
    }
    frame = openend.run_experiment({**config, **more}, paths=paths, client=client)
    return frame.assign(alpha=more.get("alpha", 0.05))


def levels(client: Client, paths: int) -> pd.DataFrame:
    """The main table has `paths` samples a row, and the rest fewer."""
    frames = [experiment(client, MODELS, m, paths) for m in (100, 200, 400, 800)]
    fewer = paths // 5
    for m in (100, 400):
        frames += [
            experiment(client, UNSEEN, m, 2 * fewer),
            experiment(client, MODELS, m, fewer, "RS"),
        ]
        frames.append(experiment(client, MODELS, m, 2 * fewer, n=2 * m))
    frames += [experiment(client, FEW, m, 2 * fewer) for m in (30, 50)]
    frames += [experiment(client, FEW, 100, 2 * fewer, alpha=alpha) for alpha in (0.01, 0.1)]
    frames.append(experiment(client, FEW[:2], 100, paths // 10, n=1_000_100))
    frame = pd.concat(frames, ignore_index=True)
    columns = ["model", "seen", "m", "n", "alpha", "detector", "calibrate", "rejection_percent"]
    return frame.assign(seen=frame["model"].isin(SEEN))[[*columns, "se_mc", "samples"]]


def power(client: Client, paths: int) -> pd.DataFrame:
    """Shifts are in units of sigma. The monitor that knows sigma runs on the same samples."""
    frames = []
    for m in (100, 400):
        for model, sigma in (("M1", 1), ("M4", 2)):
            shifts = sigma * np.array([3.5 / math.sqrt(m), 1, 3, 10, 100])
            changes = [{"offset": 0, "shift": shifts}, {"offset": 5000, "shift": 0.09 * sigma}]
            frame = experiment(client, model, m, paths, changes=changes)
            known = experiment(client, model, m, paths, changes=changes, sigma="known")
            frame = frame[frame["calibrate"]].assign(
                known_percent=known["unconditional_percent"].to_numpy(),
                known_delay=known["median_delay"].to_numpy(),
            )
            frames.append(frame.assign(shift=frame["shift"] / sigma))
    columns = ["model", "m", "change_position", "shift", "unconditional_percent", "known_percent"]
    return pd.concat(frames)[[*columns, "unconditional_se_mc", "median_delay", "known_delay"]]


def _other_parameter(task: tuple[str, int, int]) -> list[bool]:
    parameter, m, path = task
    x = Parametric.named("M1", {})(path_generator(SEED, path, m), m + MONITORED)
    with warnings.catch_warnings(action="ignore"):
        return [
            openend.monitor(x, m, parameter=parameter, horizon=x.size, calibrate=flag).alarm
            for flag in (False, True)
        ]


def other_parameters(paths: int) -> pd.DataFrame:
    rows = []
    with concurrent.futures.ProcessPoolExecutor() as pool:
        for parameter in ("variance", "quantile"):
            for m in (100, 400):
                tasks = [(parameter, m, path) for path in range(paths)]
                alarms = list(pool.map(_other_parameter, tasks, chunksize=100))
                rows.append((parameter, m, *100 * np.mean(alarms, axis=0), paths))
    return pd.DataFrame(rows, columns=["parameter", "m", "plain", "calibrated", "samples"])


def draw(frame: pd.DataFrame, path: Path) -> None:
    usual = frame[
        (frame["detector"] == "T")
        & (frame["alpha"] == 0.05)
        & (frame["n"] == frame["m"] + MONITORED)
    ]
    figure, (axes,) = figures.panels(1, 2, (4.8, 5.6), sharey=True, sharex=True)
    names = [model["label"] for model in MODELS + UNSEEN]
    for panel, m in zip(axes, (100, 400), strict=True):
        rates = (
            usual[usual["m"] == m]
            .pivot(index="model", columns="calibrate", values="rejection_percent")
            .loc[names]
        )
        panel.axvspan(2.5, 6.5, color="0.92", zorder=0)
        panel.axvline(5, color="black", lw=0.8)
        panel.hlines(names, rates[False], rates[True], color="0.7", lw=1)
        panel.plot(rates[False], names, "o", color=figures.COLOURS[1], label="the paper's sigma")
        panel.plot(rates[True], names, "o", color=figures.COLOURS[0], label="calibrated")
        panel.axhline(len(MODELS) - 0.5, color="0.5", lw=0.8, ls=":")
        panel.set_xscale("symlog", linthresh=10, linscale=1.5)
        panel.set_xticks(
            [0, 2.5, 5, 7.5, 10, 20, 50, 100], ["0", "2.5", "5", "7.5", "10", "20", "50", "100"]
        )
        panel.set(title=f"m = {m}", xlabel="false alarms (%), for a nominal 5%", xlim=(-0.3, 100))
    axes[0].invert_yaxis()
    figures.shared_legend(figure)
    figures.save(figure, path)


@click.command(help=__doc__)
@click.argument("out", type=Path)
@click.option("--paths", default=5000)
def main(out: Path, paths: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with Client(
        threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", security=True
    ) as client:
        write_csv(power(client, 2 * paths // 5), out / "power.csv")
        write_csv(frame := levels(client, paths), out / "levels.csv")
    draw(frame, out / "levels.png")
    write_csv(other_parameters(paths // 5), out / "other-parameters.csv")


if __name__ == "__main__":
    main()

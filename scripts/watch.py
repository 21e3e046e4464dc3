"""All the alarms of watch on series that are not steady, beside those of L alone and of two peers.

The peers have the settings that scripts/peers.py found, and begin afresh after each alarm. With
--real, it also scores watch on a directory that has nab/*.csv, tcpd/*.json and annotations.json.
"""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import openend
from openend.kernels.random.normals import path_generator
from openend.method.models import Parametric
from openend.render.tables import write_csv
from peers import Peer

Alarms = list[tuple[int, int]]  # The values seen at each alarm, and those before its change.
Monitor = Callable[[np.ndarray], Alarms]
SEED, STANDARDIZED_BY, MARGIN = 2030, 100, 5
Model = tuple[str, dict[str, float]]
DRIFTS: dict[str, Model] = {
    "A trend of 0.01 a value": ("trend", {}),
    "A cycle of 288 values": ("cycle", {"period": 288}),
    "A random walk": ("random-walk", {}),
    "ARMA(0.95; -0.8)": ("arma", {"phi": 0.95, "theta": -0.8}),
}
# Each has its model, and its steps as (the values before it, its size). All must be told in time.
EVENTS: dict[str, tuple[Model, list[tuple[int, int]]]] = {
    "A crash 30 values after a rise": (("M1", {}), [(300, 5), (330, -45)]),
    "An outage of 10 values, and its end": (("M1", {}), [(400, -8), (410, 8)]),
    "Leaving zero": (("poisson", {"rate": 0.005}), [(500, 5)]),
    "A step of 6 on the trend": (DRIFTS["A trend of 0.01 a value"], [(1000, 6)]),
    "A step of 10 on the cycle": (DRIFTS["A cycle of 288 values"], [(1000, 10)]),
}
IN_TIME = 40


def ours(**options: Any) -> Monitor:
    def monitor(x: np.ndarray) -> Alarms:
        stream = openend.Watch(check_markers=False, **options)
        stream.update(x)
        return [(change.alarm_index, (change.index or 1) - 1) for change in stream.changes]

    return monitor


def peer(name: str, setting: float) -> Monitor:
    def monitor(x: np.ndarray) -> Alarms:
        first = x[:STANDARDIZED_BY]
        x, k, alarms = (x - first.mean()) / (first.std() or 1), 0, []
        while (count := Peer(name, setting).first_alarm(x[k:])) < np.inf:
            k += int(count)
            alarms.append((k, k))
        return alarms

    return monitor


def _sample(model: Model, number: int, n: int) -> np.ndarray:
    return Parametric.named(*model)(path_generator(SEED, number), n).astype(float)


def _are_all_told(monitor: Monitor, x: np.ndarray, steps: list[tuple[int, int]]) -> bool:
    """Tell whether each step has its own alarm in time, with no other alarm among those."""
    for before, size in steps:
        x[before:] += size
    times = [k for k, _ in monitor(x) if steps[0][0] < k <= steps[-1][0] + IN_TIME]
    pairs = zip(times, steps, strict=False)
    return len(times) == len(steps) and all(0 < k - at <= IN_TIME for k, (at, _) in pairs)


def synthetic(monitor: Monitor, samples: int) -> dict[str, float]:
    """Return the mean count of alarms on each drift, and the percentage of each event told."""
    figures = {}
    for name, model in DRIFTS.items():
        counts = [len(monitor(_sample(model, i, 5000))) for i in range(samples)]
        figures[f"{name}: alarms in 5,000 values"] = float(np.mean(counts))
    for name, (model, steps) in EVENTS.items():
        n = steps[-1][0] + IN_TIME
        told = [_are_all_told(monitor, _sample(model, i, n), steps) for i in range(samples)]
        figures[f"{name}: told (%)"] = 100 * float(np.mean(told))
    return figures


def _matches(marks: set[int], found: set[int]) -> int:
    """Count the marks that have a change of their own within the margin."""
    free = set(found)
    for mark in sorted(marks):
        if near := [j for j in free if abs(j - mark) <= MARGIN]:
            free.remove(min(near, key=lambda j: (abs(j - mark), j)))
    return len(found) - len(free)


def f1(annotators: list[list[int]], alarms: Alarms) -> float:
    """Return the score of van den Burg and Williams (2020), in which the start is a change too."""
    marks, found = [{0, *each} for each in annotators], {0, *(j for _, j in alarms)}
    precision = _matches(set.union(*marks), found) / len(found)
    recall = float(np.mean([_matches(each, found) / len(each) for each in marks]))
    return 2 * precision * recall / (precision + recall)


def _delays(monitor: Monitor, servers: list[np.ndarray], is_huge: bool) -> np.ndarray:
    """Add lasting steps. One counts if it is told within 150 values, and dated within 20."""
    rng, delays = np.random.default_rng(SEED), []
    for x in servers:
        for at in rng.integers(600, min(x.size, 3000) - 150, 10):
            low, high = np.quantile(x[at - 500 : at], [0.1, 0.9])
            if size := 10 * np.ptp(x) if is_huge else 3 * (high - low) / 2.563:
                y = np.append(x[:at], x[at : at + 150] + size * rng.choice([-1, 1]))
                found = [k - at for k, j in monitor(y) if k > at and abs(j - at) <= 20]
                delays.append(min(found, default=np.inf))
    return np.array(delays)


def real(monitor: Monitor, folder: Path) -> dict[str, float]:
    """Return the figures on the first four weeks of servers' metrics, and on annotated series."""
    servers = [
        pd.read_csv(f)["value"].to_numpy(float)[:8064] for f in sorted(folder.glob("nab/*.csv"))
    ]
    counts = [len(monitor(x)) for x in servers]
    marks = json.loads((folder / "annotations.json").read_text())
    scores = []
    for file in sorted(folder.glob("tcpd/*.json")):
        x = np.array(json.loads(file.read_text())["series"][0]["raw"], float)
        scores.append(f1(list(marks[file.stem].values()), monitor(x)))
    plain, huge = (_delays(monitor, servers, is_huge) for is_huge in (False, True))
    return {
        f"Alarms on {len(servers)} servers": sum(counts),
        "The most on one": max(counts),
        "A step of 3 deviations: found (%)": 100 * float(np.isfinite(plain).mean()),
        "Its median delay": float(np.median(plain)),
        "A huge step: found within 12 values (%)": 100 * float((huge <= 12).mean()),
        f"F1 on {len(scores)} annotated series": float(np.mean(scores)),
    }


@click.command(help=__doc__)
@click.argument("out", type=Path)
@click.option("--paths", default=60, show_default=True, help="Samples for each figure.")
@click.option("--real", "folder", type=click.Path(exists=True, path_type=Path))
def main(out: Path, paths: int, folder: Path | None) -> None:
    warnings.simplefilter("ignore")
    out.mkdir(parents=True, exist_ok=True)
    tuned = pd.read_csv(Path(__file__).parents[1] / "results/peers/delays.csv")
    settings = tuned.groupby("monitor")["setting"].first()
    own = {"watch": ours(), "L alone": ours(detector="L")}
    peers = {name: peer(name, settings[name]) for name in ("FOCuS", "ADWIN")}
    tables = {"unsteady": {name: synthetic(each, paths) for name, each in (own | peers).items()}}
    if folder:
        tables["real"] = {name: real(each, folder) for name, each in own.items()}
    for name, columns in tables.items():
        table = pd.DataFrame(columns).round(3).rename_axis("figure").reset_index()
        write_csv(table, out / f"{name}.csv")
        print(table.to_string(index=False))


if __name__ == "__main__":
    main()

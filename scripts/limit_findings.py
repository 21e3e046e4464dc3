"""Draw what a finished limits study says about the paper's thresholds."""

import math
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from openend.method.cells import Cell, cell_coordinates
from openend.render import figures
from openend.render.tables import write_csv
from openend.render.typeset import ETA, GAMMA
from openend.studies.limits.figures import cell_style
from openend.studies.limits.study import HORIZONS, LimitStudy
from openend.studies.quantiles import published
from openend.studies.stored import open_store

PAPER = {cell: value for (cell, level), (value, _) in published.QUANTILES.items() if level == 0.95}
ETAS = (0.1, 0.01, 0.005, 0.001)
TIMED = [Cell("T", eta, 0) for eta in ETAS]
FINITE = np.array(HORIZONS[:-1])


def _horizon_axis(panel: Any) -> None:
    """Label an axis that holds log10(n / m) on a logarithmic scale."""
    panel.set(xscale="log", xlim=(0.25, 130), xlabel="horizon n / m")
    panel.set_xticks([math.log10(2), 1, 3, 10, 30, 100])
    panel.set_xticklabels(["2", "10", *(f"$10^{{{power}}}$" for power in (3, 10, 30, 100))])
    panel.minorticks_off()


def paper_thresholds(suprema: dict[Cell, np.ndarray], out: Path) -> None:
    """Write false-alarms.csv and .png: the paper's 95% values beside the limit, by horizon."""
    figure, ((left, right),) = figures.panels(1, 2, (5, 3.6))
    frames = []
    for cell, value in PAPER.items():
        rate, ours = (suprema[cell] > value).mean(axis=0), np.quantile(suprema[cell], 0.95, axis=0)
        left.plot(np.log10(FINITE), rate[:-1], **cell_style(cell))
        right.plot(np.log10(FINITE), ours[:-1], **cell_style(cell))
        crossing = np.interp(value, ours[:-1], np.log10(FINITE))
        right.plot(crossing, value, "o", ms=5, color=figures.COLOURS[cell.position])
        frame = pd.DataFrame({**cell_coordinates([cell] * len(HORIZONS)), "horizon": HORIZONS})
        error = np.sqrt(rate * (1 - rate) / len(suprema[cell]))
        frames.append(frame.assign(paper=value, false_alarms=rate, se_mc=error, quantile=ours))
    left.axhline(0.05, color="black", lw=0.8)
    left.set_title(f"False-alarm probability of the paper's 95% values, {ETA} = 0.001", size=10)
    right.set_title("95% quantiles of the limit; dots mark the paper's values", size=10)
    for panel in (left, right):
        _horizon_axis(panel)
    figures.shared_legend(figure)
    figures.save(figure, out / "false-alarms.png")
    write_csv(pd.concat(frames), out / "false-alarms.csv")


def time_of_supremum(suprema: dict[Cell, np.ndarray], out: Path) -> None:
    """Write supremum-time.csv and .png: how often the supremum is reached by each horizon."""
    figure, (axes,) = figures.panels(1, 2, (5, 3.6), sharey=True)
    frames = []
    for cell in TIMED:
        final = suprema[cell][:, -1]
        reached, large = suprema[cell] == final[:, None], final > np.quantile(final, 0.95)
        shares = {
            "all_paths": reached.mean(axis=0),
            "largest_5_percent": reached[large].mean(axis=0),
        }
        for panel, share in zip(axes, shares.values(), strict=True):
            panel.plot(np.log10(FINITE), share[:-1], label=f"{ETA} = {cell.eta}")
        keys = cell_coordinates([cell] * len(HORIZONS))
        frames.append(pd.DataFrame({**keys, "horizon": HORIZONS, **shares}))
    for panel, title in zip(axes, ("All paths", "The 5% with the largest suprema"), strict=True):
        panel.set_title(f"{title}; T, {GAMMA} = 0", size=10)
        _horizon_axis(panel)
    axes[0].set_ylabel("share that has reached its supremum")
    figures.shared_legend(figure)
    figures.save(figure, out / "supremum-time.png")
    write_csv(pd.concat(frames), out / "supremum-time.csv")


@click.command(help=__doc__)
@click.argument("directory", type=Path)
def main(directory: Path) -> None:
    _, store = open_store(directory)
    study, cells = LimitStudy.from_spec(store.spec), [*PAPER, *TIMED]
    rows = [study.cells.index(cell) for cell in cells]
    values = np.concatenate([block[:, rows] for block in store.read(study.paths)])
    suprema = {cell: values[:, row] for row, cell in enumerate(cells)}
    paper_thresholds(suprema, directory)
    time_of_supremum(suprema, directory)


if __name__ == "__main__":
    main()

"""Draw the paper's two illustrations: the role of eta, and the role of gamma."""

from pathlib import Path

import click
import numpy as np

import openend
from openend.kernels.random.normals import path_generator
from openend.method.cells import Cell
from openend.render import figures
from openend.render.typeset import ETA, GAMMA

M, STEPS, PATHS, SEED = 100, 5000, 1000, 2021
K = np.arange(M + 1, M + STEPS + 1)


def draw_eta(raw: dict[str, np.ndarray], path: Path) -> None:
    figure, axes = figures.panels(3, 2, (4.6, 2.2), sharex=True)
    for (sample, spread), name in zip(axes, "RST", strict=True):
        for eta, style in ((0.1, "-"), (0.001, ":")):
            values = raw[name] / Cell(name, eta, 0).threshold_function(K, M)
            sample.plot(K - M, values[0], style, lw=0.9, label=f"{ETA} = {eta}")
            spread.plot(K - M, values.std(axis=0, ddof=1), style)
        sample.set_title(f"Normalized {name}: one path", size=10)
        spread.set_title(f"Normalized {name}: standard deviation of {PATHS:,} paths", size=10)
    for panel in axes[-1]:
        panel.set_xlabel(f"k - m, with m = {M}")
    figures.shared_legend(figure)
    figures.save(figure, path)


def draw_gamma(raw: np.ndarray, path: Path) -> None:
    figure, axes = figures.panels(2, 2, (4.6, 2.6), sharex=True, sharey=True)
    for panel, gamma in zip(axes.flat, (0, 0.1, 0.25, 0.45), strict=True):
        values = raw / Cell("R", 0.001, gamma).threshold_function(K, M)
        panel.plot(K - M, np.quantile(values, 0.95, axis=0), "-", lw=1, label="95% quantile")
        panel.plot(K - M, values.std(axis=0, ddof=1), "--", lw=1, label="standard deviation")
        panel.plot(K - M, values.mean(axis=0), ":", label="mean")
        panel.set_title(f"Normalized R, {ETA} = 0.001, {GAMMA} = {gamma}", size=10)
    for panel in axes[-1]:
        panel.set_xlabel(f"k - m, with m = {M}")
    figures.shared_legend(figure)
    figures.save(figure, path)


@click.command(help=__doc__)
@click.argument("out", type=Path)
def main(out: Path) -> None:
    samples = (path_generator(SEED, path).standard_normal(M + STEPS) for path in range(PATHS))
    found = [openend.detectors(x, M) for x in samples]
    raw = {name: np.array([getattr(path, name) for path in found]) for name in "RST"}
    out.mkdir(parents=True, exist_ok=True)
    draw_eta(raw, out / "trajectories.png")
    draw_gamma(raw["R"], out / "gamma.png")


if __name__ == "__main__":
    main()

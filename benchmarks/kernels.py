"""One path of the quantile study, against the floor and against the definition."""

import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import release
from benchmarks.measure import M, N, Result, best_times, definition, floor, raw_words, seconds
from openend.kernels.random.normals import fill_sums, path_generator
from openend.method.cells import Cell
from openend.method.weights import Weight
from openend.studies.limits.config import limit_study
from openend.studies.quantiles.config import quantile_study

PATHS, SHORT_PATHS = 200, 500


def run() -> Iterator[Result]:
    paper = quantile_study(None)
    grid = quantile_study(Path(__file__).parents[1] / "configs/grid.toml")
    longer = dataclasses.replace(paper, checkpoints=tuple(range(10, 23)))
    short = dataclasses.replace(paper, checkpoints=tuple(range(4, 13)))
    limits, sums = limit_study(None), np.empty(N - M + 1)

    def draw() -> None:
        for path in range(PATHS):
            fill_sums(path_generator(2021, path), M, sums)

    table = Weight.of(lambda t: 1 + math.log1p(math.log(t)) / 100)
    own = dataclasses.replace(
        paper, cells=tuple(Cell(c.detector, None, c.gamma, table) for c in paper.cells)
    )
    with release.computing() as released:
        raw, base, drawn, six, old_six, all_cells, long, limit, old_limit, tabulated = best_times(
            lambda: raw_words(PATHS),
            lambda: floor(PATHS),
            draw,
            lambda: paper.compute(0, PATHS),
            lambda: released("paper", PATHS),
            lambda: grid.compute(0, PATHS),
            lambda: longer.compute(0, PATHS // 5),
            lambda: limits.compute(0, PATHS),
            lambda: released("limits", PATHS),
            lambda: own.compute(0, PATHS),
            rounds=15,
        )
        new_short, old_short = best_times(
            lambda: short.compute(0, SHORT_PATHS), lambda: released("short", SHORT_PATHS), rounds=15
        )

    def each(time: float) -> str:
        return f"{1000 * time / PATHS:.2f} ms"

    yield Result("The floor", 1e9 * base / PATHS / N, "ns a step", f"{each(base)} a path")
    yield Result("Drawing and summing a path", drawn / base, "x the floor", each(drawn))
    yield Result("One path, six cells", six / base, "x the floor", each(six))
    yield Result("The same", old_six / six, release.UNIT, f"against {each(old_six)}", least=1.1)
    basis = f"{1e6 * new_short / SHORT_PATHS:.0f} us against {1e6 * old_short / SHORT_PATHS:.0f} us"
    yield Result("One path to m + 2^12", old_short / new_short, release.UNIT, basis, least=2.5)
    basis = f"{1e9 * raw / PATHS / N:.2f} ns a word; {old_six / raw:.2f} x at {release.COMMIT}"
    yield Result("The same", six / raw, "x PCG64's raw words", basis)
    yield Result("One path, the grid", all_cells / base, "x the floor", each(all_cells))
    work = "Six cells with a tabulated weight"
    yield Result(work, tabulated / six, "x the built-in", each(tabulated), most=1.2)
    basis = f"{each(limit)} against {each(old_limit)}"
    yield Result("One path of the limits", old_limit / limit, release.UNIT, basis)
    yield Result("16 x the length", 5 * long / six, "x the time", each(5 * long), most=20)
    x = path_generator(2021, 0).standard_normal(N)
    definition(x[: M + 1], M)
    slow = seconds(lambda: definition(x, M))
    yield Result("One path against the definition", slow * PATHS / six, "x faster", f"{slow:.0f} s")

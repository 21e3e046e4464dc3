"""The full level study, against generating its data alone on the same two cores."""

from collections.abc import Iterator

from benchmarks.measure import Result, command, seconds, two_processes
from openend.kernels.random.normals import path_generator
from openend.studies.experiments.config import experiment


def generate(paths: range) -> None:
    study = experiment("levels")
    for design in study.designs:
        for path in paths:
            design.generator(path_generator(design.seed, path, design.index), design.n)


def run() -> Iterator[Result]:
    paths = experiment("levels").paths
    command("experiment", "levels", "--paths", "10")
    with two_processes() as pool:
        list(pool.map(generate, [range(50)] * 2))
        data = seconds(lambda: list(pool.map(generate, [range(i, paths, 2) for i in (0, 1)])))
    study, _ = command("experiment", "levels")
    basis = f"{study:.0f} s against {data:.0f} s"
    yield Result("The level study, 2 workers", study / data, "x its data alone", basis, most=5)

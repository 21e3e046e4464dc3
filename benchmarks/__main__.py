"""Run the benchmarks: python -m benchmarks [GROUP...]. Use an otherwise idle machine."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import click

from benchmarks import (
    dimensions,
    driver,
    experiments,
    joint,
    kernels,
    large_fit,
    monitor,
    pipeline,
    reading,
    watch,
)

GROUPS = {
    "kernels": kernels.run,
    "dimensions": dimensions.run,
    "pipeline": pipeline.run,
    "fit": large_fit.run,
    "driver": driver.run,
    "monitor": monitor.run,
    "watch": watch.run,
    "joint": joint.run,
    "reading": reading.run,
    "experiments": experiments.run,
}


@click.command(help=__doc__)
@click.argument("groups", nargs=-1, type=click.Choice(list(GROUPS)))
def main(groups: list[str]) -> None:
    print("| Work | Measured | Target | Basis |\n|---|---|---|---|")
    for name in groups or GROUPS:
        for result in GROUPS[name]():
            print(result, flush=True)


if __name__ == "__main__":
    main()

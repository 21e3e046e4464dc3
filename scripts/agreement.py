"""Say how well results agree with reference values. Each DIRECTORY holds a finished study.

Quantile studies are compared with independent simulations, and the level and late-change
experiments with the paper's tables.
"""

from pathlib import Path

import click
import numpy as np
import pandas as pd

REFERENCE = Path(__file__).parents[1] / "tests/data"
KEYS = ["detector", "eta", "gamma", "level"]


def report(name: str, z: pd.Series) -> None:
    print(
        f"  {name}: {len(z)} values, {(z.abs() <= 3).sum()} within 3 standard errors; "
        f"root mean square {np.sqrt((z**2).mean()):.2f}, largest {z.abs().max():.2f}"
    )


def quantiles(directory: Path) -> None:
    reference = pd.read_csv(REFERENCE / "checkpoint_quantiles.csv")
    both = pd.read_csv(directory / "checkpoints.csv").merge(reference, on=[*KEYS, "p"])
    errors = np.hypot(both["se_mc_x"], both["se_mc_y"])
    report("checkpoints", (both["quantile_x"] - both["quantile_y"]) / errors)
    reference = pd.read_csv(REFERENCE / "asymptotes.csv")
    both = pd.read_csv(directory / "quantiles.csv").merge(reference, on=KEYS)
    z = (both["quantile"] - both["least_squares"]) / both["se_mc"]
    report("asymptotes, by our se_mc alone", z)
    paths = pd.read_json(directory / "study.json")["spec"]["paths"]
    report("asymptotes, with the reference's own error", z / np.sqrt(1 + paths / 60_000))


def rejections(directory: Path) -> None:
    ours = pd.read_csv(directory / "rejections.csv")
    null = ours["shift"].isna().all()
    file, samples = ("paper_levels.csv", 5000) if null else ("paper_late_change.csv", 2000)
    paper = pd.read_csv(REFERENCE / file).rename(columns={"rejection_percent": "paper"})
    both = ours.merge(paper)
    variance = both["paper"] * (100 - both["paper"]) / samples
    both["z"] = (both["rejection_percent"] - both["paper"]) / np.sqrt(both["se_mc"] ** 2 + variance)
    report("percentages", both["z"])
    print("  mean z:", both.groupby("model", sort=False)["z"].mean().round(1).to_dict())
    columns = ["model", "m", "detector", "eta", "rejection_percent", "paper", "z"]
    if len(far := both[both["z"].abs() > 3]):
        print(far[columns].to_string(index=False))


@click.command(help=__doc__)
@click.argument("directories", metavar="DIRECTORY...", nargs=-1, required=True, type=Path)
def main(directories: list[Path]) -> None:
    for directory in directories:
        print(directory)
        (rejections if (directory / "rejections.csv").exists() else quantiles)(directory)


if __name__ == "__main__":
    main()

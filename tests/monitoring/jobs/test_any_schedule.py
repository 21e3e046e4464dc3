"""However a series is cut up and whatever befalls the runs, a state gives the batch's result."""

import contextlib
import io
import itertools
import json
import os
import sys

import numpy as np
import pandas as pd
import pytest

from openend.cli import execute
from support import without_news

N = 420


def clock(start, step, form, zone="Europe/Berlin"):
    return pd.date_range(start, periods=N, freq=step, tz=zone).strftime(form)


# Each has the rows about which cuts gather, since something happens there.
LABELS = {
    "days": (clock("2021-01-01", "D", "%Y-%m-%d"), 200),
    "day first": (clock("2021-01-10", "D", "%d/%m/%Y"), 320),
    "working days": (clock("2021-01-13", "B", "%m/%d/%Y"), 100),
    "two-digit years": (clock("1999-06-13", "D", "%d.%m.%y"), 202),
    "two-digit years of months": (clock("1980-01-01", "MS", "%d-%b-%y"), 240),
    "weeks": (clock("2016-01-04", "7D", "%G-W%V"), 260),
    "months": (clock("1980-01-01", "MS", "%Y-%m"), 240),
    "months in digits": (clock("1980-01-01", "MS", "%Y%m"), 240),
    "years": (pd.RangeIndex(1600, 1600 + N).astype(str), 200),
    "zones": (clock("2023-10-21", "h", "%Y-%m-%dT%H:%M%z"), 195),
    "a repeated hour": (clock("2023-10-21", "h", "%Y-%m-%d %H:%M"), 195),
    "its quarters": (clock("2023-10-27", "15min", "%d.%m.%Y %H:%M"), 204),
    "its halves": (clock("2023-11-01", "30min", "%m/%d/%Y %I:%M %p", "America/New_York"), 196),
    "a skipped hour": (clock("2023-03-18", "h", "%Y-%m-%d %H:%M"), 194),
    "seconds since 1970": ((1_700_000_000 + 60 * pd.RangeIndex(N)).astype(str), 200),
}
SETTINGS = [
    ["", "--detector R", "--detector S", "--detector Q"],
    ["", "--restart", "--restart"],
    ["", "", "--calibrate"],
    ["", "", "--period 4"],
    ["", "", "", "--parameter variance"],
]
MISHAPS = "none", "none", "doubled", "killed before saving", "killed after saving", "cannot print"


class Killed(BaseException):
    pass


class FullDisk(io.FileIO):
    def write(self, _):
        raise OSError(28, "No space left on device")


class Job:
    """Runs the command on some rows, and keeps the alarms of the runs that exit with status 4."""

    def __init__(self, folder, monkeypatch, options):
        self.folder, self.monkeypatch, self.options = folder, monkeypatch, options
        self.reported = set()

    def run(self, text, piped=False, mishap=None, state=True):
        file = self.folder / "rows.csv"
        file.write_text(text)
        command = ["monitor", "-" if piped else str(file), *self.options, "--new-alarm-status"]
        command += ["--state", str(self.folder / "state")] if state else []
        out, err, replace = io.StringIO(), io.StringIO(), os.replace

        def killing(*arguments, **options):
            if mishap == "killed after saving":
                replace(*arguments, **options)
            raise Killed

        with self.monkeypatch.context() as patch, file.open() as rows:
            if mishap == "cannot print":
                out = io.TextIOWrapper(FullDisk(self.folder / "out", "w"), write_through=True)
            elif mishap and "killed" in mishap:
                patch.setattr(os, "replace", killing)
            for name, stream in {"stdin": rows, "stdout": out, "stderr": err}.items():
                patch.setattr(sys, name, stream)
            status = None
            with contextlib.suppress(Killed), out:
                status = execute(command)
                printed = out.getvalue() if status in (0, 4) else None
        assert status in {"cannot print": [1], None: [0, 4]}.get(mishap, [None, 0]), err.getvalue()
        if status == 4:
            self.reported |= {change["alarm_index"] for change in json.loads(printed)["changes"]}
        return json.loads(printed) if status in (0, 4) else None


def rows_of(labels, busy, rng):
    x = rng.standard_normal(N) + np.repeat([0, 4, -3], [busy - 10, 90, N - busy - 80])
    cells = np.where(rng.random(N) < 0.04, "", x.round(3).astype(str))
    cells[:8] = x[:8].round(3).astype(str)
    absent = range(gap := rng.integers(50, 90), gap + rng.choice([0, 1, 5]))
    return [f"{labels[i]},{cells[i]}\n" for i in range(N) if i not in absent], busy - len(absent)


def files(rows, busy, rng):
    """Yield the files that bring the rows: growing, rolling, or only new ones."""
    cuts = {*rng.integers(8, len(rows), 5), *(busy + rng.integers(-5, 6, 4)), rng.integers(8, 50)}
    kinds = rng.choice(["growing", "rolling", "new"], rng.choice([1, 3]))
    for start, stop in itertools.pairwise([0, *sorted(cuts), len(rows)]):
        overlap = {"growing": start, "rolling": rng.choice([1, 3, 30]), "new": 0}[rng.choice(kinds)]
        text = "time,level\n" + "".join(rows[max(start - overlap, 0) : stop])
        is_half_written = stop < len(rows) and not text.endswith(",\n") and rng.random() < 0.15
        yield text.rstrip("\n") if is_half_written else text


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 8))]
)
@pytest.mark.parametrize("kind", LABELS)
def test_the_result_is_the_batchs_and_every_alarm_is_reported(tmp_path, monkeypatch, kind, seed):
    rng = np.random.default_rng([seed, list(LABELS).index(kind)])
    options = " ".join(["--m 40 --missing drop --json", *map(rng.choice, SETTINGS)]).split()
    job = Job(tmp_path, monkeypatch, options)
    rows, busy = rows_of(*LABELS[kind], rng)
    for text in files(rows, busy, rng):
        mishap, piped = rng.choice(MISHAPS), rng.random() < 0.3
        job.run(text, piped, None if mishap in ("none", "doubled") else mishap)
        # A stream is saved as it goes, so its first save may have held only some of its rows.
        if mishap in ("doubled", "killed before saving") or (piped and "killed" in mishap):
            job.run(text, piped)
    found, reported = job.run("time,level\n"), set(job.reported)
    assert not job.run("time,level\n")["new_alarm"]
    whole = job.run("time,level\n" + "".join(rows), state=False)
    assert reported == {change["alarm_index"] for change in whole["changes"]}
    assert "no rows" in found["cautions"].pop()
    assert without_news(found) == without_news({**whole, "new_alarm": found["new_alarm"]})

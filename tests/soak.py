"""Kill, stop and restart drivers, workers and parts at seeded random moments: `make soak`.

Each round runs one study into a new store, harms it one to three times, and runs the command again
until it succeeds. The store must equal a clean one, and no job or process may be left.
"""

import collections
import contextlib
import itertools
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click
import psutil

from support import OPENEND, SLOW, chunks, digests, run, until

WAYS = "local", "parts", "slurm", "array"


class Round:
    def __init__(self, way, home, rng):
        self.way, self.home, self.rng, self.out = way, home, rng, home / "out"
        self.processes, self.stopped, self.faults = [], [], []
        home.mkdir()
        (home / "study.toml").write_text(SLOW)
        (home / "site.toml").write_text('interface = "lo"\njobs = 2\ncores = 1\n')
        self.study = "simulate", "study.toml", "--out", "out"

    def spawn(self, *arguments):
        with (self.home / "log").open("a") as log:
            environment = {**os.environ, "SOAK_ROUND": str(self.home)}
            options = {"cwd": self.home, "stdout": log, "stderr": log, "env": environment}
            return subprocess.Popen([*OPENEND, *arguments], start_new_session=True, **options)

    def ours(self):
        """Return the live processes that this round started, here or through Slurm."""
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                marked = process.environ().get("SOAK_ROUND") == str(self.home)
                if marked and process.name().startswith("python"):
                    found.append(process)
        return found

    def jobs(self):
        rows = run("squeue", "--noheader", "--array", "--format=%i %Z").stdout.splitlines()
        return [row.split()[0] for row in rows if row.endswith(f" {self.home}")]

    def start(self):
        if self.way == "parts":
            if not self.out.exists():
                assert self.spawn(*self.study, "--prepare").wait() == 0
            count = self.rng.randint(2, 3)
            parts = (f"{part}/{count}" for part in range(1, count + 1))
            self.processes += [self.spawn("work", "out", "--part", part) for part in parts]
        else:
            where = ("--workers", "2") if self.way == "local" else ("--site", "site.toml")
            self.processes.append(self.spawn(*self.study, "--cluster", self.way, *where))

    def busy(self):
        running = any(process.poll() is None for process in self.processes)
        return running or (self.way == "array" and self.jobs())

    def harm(self):
        """Wait for a random moment, in the start-up or among the blocks, and send one signal."""
        if self.rng.random() < 0.3:
            time.sleep(self.rng.uniform(0.2, 3))
        else:
            target = len(chunks(self.out)) + self.rng.randint(1, 6)
            until(lambda: len(chunks(self.out)) >= min(target, 24) or not self.busy(), 300)
        if not (victims := self.ours()):
            return
        victim = self.rng.choice(victims)
        number = self.rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP])
        with contextlib.suppress(psutil.Error):
            words = victim.cmdline()
            role = "driver" if "simulate" in words else "part" if "work" in words else "worker"
            victim.send_signal(number)
            self.faults.append((role, number.name))
            if number == signal.SIGSTOP and role == "worker":
                self.stopped.append((victim, time.monotonic() + 30))
            elif number == signal.SIGSTOP:
                time.sleep(self.rng.uniform(0.5, 3))
                victim.resume()

    def settled(self):
        for process, due in self.stopped:
            if time.monotonic() > due:
                with contextlib.suppress(psutil.Error):
                    process.resume()
        return not self.busy()

    def play(self, clean):
        for _ in range(self.rng.randint(1, 3)):
            if not self.busy() or self.way == "parts":
                self.start()
            self.harm()
        for attempt in itertools.count():
            until(self.settled, 300)
            if (
                self.processes[-1].returncode == 0
                and self.out.exists()
                and digests(self.out / "maxima.zarr") == clean
            ):
                break
            assert attempt < 1, "running the command again did not give the clean store"
            self.start()
        until(lambda: self.settled() and not self.ours() and not self.jobs(), 120)
        assert digests(self.out / "maxima.zarr") == clean
        assert "Traceback" not in (self.home / "log").read_text()


@click.command(help=__doc__)
@click.option("--rounds", default=52)
@click.option("--seed", default=2021)
def main(rounds, seed):
    if os.environ.get("OPENEND_PRIVATE_SLURM", "") != os.environ.get("SLURM_CONF"):
        sys.exit("this runs only on the private Slurm of `make soak`")
    faults = collections.Counter()
    with tempfile.TemporaryDirectory(prefix="soak-") as directory:
        first = Round("local", Path(directory) / "clean", None)
        first.start()
        assert first.processes[0].wait() == 0
        clean = digests(first.out / "maxima.zarr")
        for number, way in zip(range(rounds), itertools.cycle(WAYS)):
            each = Round(way, Path(directory) / str(number), random.Random(f"{seed} {number}"))
            try:
                each.play(clean)
            except AssertionError:
                print(number, way, each.faults, (each.home / "log").read_text(), sep="\n")
                raise
            faults.update(each.faults)
            print(f"Round {number + 1}, {way}: {each.faults}", flush=True)
    print(
        f"All {rounds} stores are clean, after {faults.total()} faults: "
        f"{dict(sorted(faults.items()))}"
    )


if __name__ == "__main__":
    main()

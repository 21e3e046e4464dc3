"""What a command or a call asks of a study: to rehearse, prepare, submit or run it."""

import dataclasses
import shlex
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from openend.errors import InputError
from openend.execution import driver
from openend.execution.placement import Placement
from openend.execution.run import Attended, Detached, Launcher, Progress
from openend.execution.study import Study
from openend.method.user_file import UserFile
from openend.studies import runs

if TYPE_CHECKING:
    from openend.studies.quantiles.precision import Rounds
    from openend.studies.reporting import Report

_NEEDS_DRIVER = (
    "--target-se needs a driver to choose each round; give --paths for parts or an array"
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """A study, with where and how far to take it. `command` goes into the record of the run."""

    study: Study
    out: Path
    placement: Placement
    command: str
    rounds: "Rounds | None" = None
    plugin: UserFile | None = None
    finalising: bool = True
    prepare: bool = False
    dry_run: bool = False

    def _prepare(self) -> str:
        runs.caution(self.study)
        with driver.prepared(self.study, self.out, None, self.command) as run:
            store = run.store
        place, plugin = shlex.quote(str(self.out)), ""
        if self.study.functions():
            plugin = f" --plugin {shlex.quote(str(self.plugin.path)) if self.plugin else 'FILE.py'}"
        return (
            f"{store.path} is ready for {store.paths:,} paths in {len(store.sizes):,} blocks.\n"
            f"For any N, run `openend work {place}{plugin} --part I/N` for I = 1 to N, "
            f"and then `openend fit {place}`."
        )

    def _rehearse(self, launcher: Launcher) -> str:
        if not self.rounds:
            return driver.rehearse(self.study, self.out, launcher)
        text = driver.rehearse(self.rounds.first, self.out, launcher)
        return f"{text}\n# That is the first round, which tells how many more paths are needed."

    def _submit(self, launcher: Detached) -> str:
        runs.check_plugin(self.study, self.plugin)
        runs.caution(self.study)
        with driver.prepared(self.study, launcher.out, launcher, self.command) as run:
            return launcher.submit(run, self.finalising)

    def carry_out(
        self,
        progress: Callable[[], AbstractContextManager[Progress | None]],
        show: runs.Show | None = None,
    ) -> "str | Report | None":
        """Return a message for a dry run, a prepared store or a submitted array.

        Otherwise return the report, or None if it is not finalising.
        """
        if self.prepare and self.rounds:
            raise InputError(_NEEDS_DRIVER)
        if self.prepare and not self.dry_run:
            return self._prepare()
        placement = dataclasses.replace(
            self.placement, plugin=self.plugin.path if self.plugin else None
        )
        launcher = driver.launcher_for(placement, self.out)
        if self.rounds and isinstance(launcher, Detached):
            raise InputError(_NEEDS_DRIVER)
        if self.dry_run:
            return self._rehearse(launcher)
        if isinstance(launcher, Detached):
            return self._submit(launcher)
        assert isinstance(launcher, Attended)
        with progress() as bar:
            study, store = runs.fill(
                self.study,
                launcher,
                self.command,
                bar,
                finalising=self.finalising,
                rounds=self.rounds,
            )
        return runs.finalise(study, store, show) if self.finalising else None

"""What a command or a call asks of a study: to rehearse, prepare, submit or run it."""

import dataclasses
import shlex
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from openend.errors import InputError
from openend.execution import driver
from openend.execution.placement import Placement
from openend.execution.rehearsal import rehearse
from openend.execution.run import Attended, Detached, Progress
from openend.execution.study import Study
from openend.plugins.file import UserFile
from openend.studies import config_file, output, runs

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
    config: Any = None
    target_se: float | None = None
    cap: int | None = None
    plugin: UserFile | None = None
    finalising: bool = True
    prepare: bool = False
    dry_run: bool = False

    def _prepare(self) -> str:
        runs.caution(self.study)
        with driver.prepared(self.study, self.out, None, self.command) as run:
            store = run.store
            config_file.write(store.out, self.study)
        place, plugin = shlex.quote(str(self.out)), ""
        if self.study.functions():
            plugin = f" --plugin {shlex.quote(str(self.plugin.path)) if self.plugin else 'FILE.py'}"
        return (
            f"{store.path} is ready for {store.paths:,} paths in {len(store.sizes):,} blocks.\n"
            f"For any N, run `openend work {place}{plugin} --part I/N` for I = 1 to N, "
            f"and then `openend fit {place}`."
        )

    def _rounds(self) -> "Rounds | None":
        if self.target_se is None:
            return None
        from openend.studies.quantiles.precision import Rounds

        so_far = output.paths_so_far(self.out, self.study)
        return Rounds(self.study, self.target_se, self.cap, so_far)  # type: ignore[arg-type]

    def _submit(self, launcher: Detached) -> str:
        runs.check_plugin(self.study, self.plugin)
        runs.caution(self.study)
        with driver.prepared(self.study, launcher.out, launcher, self.command) as run:
            config_file.write(run.store.out, self.study)
            return launcher.submit(run, self.finalising)

    def carry_out(
        self,
        progress: Callable[[], AbstractContextManager[Progress | None]],
        show: output.Show | None = None,
    ) -> "str | Report | None":
        """Return a message for a dry run, a prepared store or a submitted array.

        Otherwise return the report, or None if it is not finalising.
        """
        output.check_folder(self.out, self.study, self.config)
        rounds = self._rounds()
        output.check_nothing_is_lost(self.out, rounds.first if rounds else self.study)
        if self.prepare and rounds:
            raise InputError(_NEEDS_DRIVER)
        if self.prepare and not self.dry_run:
            return self._prepare()
        placement = dataclasses.replace(
            self.placement, plugin=self.plugin.path if self.plugin else None
        )
        launcher = driver.launcher_for(placement, self.out)
        if rounds and isinstance(launcher, Detached):
            raise InputError(_NEEDS_DRIVER)
        if self.dry_run:
            return (
                rounds.rehearse(self.out, launcher)
                if rounds
                else rehearse(self.study, self.out, launcher)
            )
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
                rounds=rounds,
            )
        return runs.finalise(study, store, show) if self.finalising else None

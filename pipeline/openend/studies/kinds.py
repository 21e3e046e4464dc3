"""The one list of the kinds of study. Each has a folder, imported only when it is used.

The folder's `config` has `read`, `from_spec`, `as_config` and `file_names`, and its `report` has
`report`. If it `has_rounds`, its `summary` has `shown_rows`. The methods of `Kind` say what
each does.
"""

import dataclasses
import importlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from openend.execution.store.store import Store
    from openend.execution.study import Study
    from openend.studies.results.reporting import Report


class ExtraFlag(NamedTuple):
    """A flag that only one kind's command has, for a keyword of its `read`."""

    keyword: str
    metavar: str
    help: str
    type: type = str


@dataclasses.dataclass(frozen=True, kw_only=True)
class Kind:
    """A kind of study, and the command of the same name."""

    folder: str
    help: str
    config_metavar: str | None = None  # Without one, the config is optional.
    flags: tuple[ExtraFlag, ...] = ()
    has_rounds: bool = False  # Whether the command has --target-se.

    def _module(self, name: str) -> Any:
        return importlib.import_module(f"openend.studies.{self.folder}.{name}")

    def read(self, config: Any, paths: int | None, **options: Any) -> "Study":
        """Return the study of a config, with so many paths if that is not None.

        Among the options is `plugin`, the file in which to find the functions that it names.
        """
        return self._module("config").read(config, paths, **options)

    def from_spec(self, spec: dict[str, Any], config: dict[str, Any]) -> "Study":
        """Return the study that a store describes. Its config.toml may hold what the spec lacks."""
        return self._module("config").from_spec(spec, config)

    def as_config(self, study: "Study") -> dict[str, Any]:
        """Return a config from which `read` gives this study again."""
        return self._module("config").as_config(study)

    def file_names(self, study: "Study") -> set[str]:
        """Return the tables and figures that the report of this study may write."""
        return self._module("config").file_names(study)

    def shown_rows(self, study: "Study", store: "Store") -> Any:
        """Return the rows of the main table, each with its `cell`, if the kind `has_rounds`."""
        return self._module("summary").shown_rows(study, store)

    def load_report(self) -> Callable[[Any, "Store"], "Report"]:
        """Import the function that reports on a study's store, which takes a second or two."""
        return self._module("report").report


KINDS = {
    "quantiles": Kind(
        folder="quantiles",
        help="Simulate running maxima, fit their quantiles and print the table.\n\n"
        "With no CONFIG, this is the paper's study. Running the same command again resumes.",
        flags=(
            ExtraFlag("m", "N", "The size of the learning sample, in place of the config's.", int),
            ExtraFlag("seed", "N", "The seed, in place of the config's.", int),
        ),
        has_rounds=True,
    ),
    "limits": Kind(
        folder="limits",
        help="Simulate the Brownian limits, for horizons up to infinity.\n\n"
        "With no CONFIG, this is the study behind the shipped table; --dry-run gives its cost.",
        has_rounds=True,
    ),
    "experiment": Kind(
        folder="experiments",
        help="Estimate false-alarm rates, power and delay on simulated samples.",
        config_metavar="levels|power|late-change|CONFIG",
        flags=(ExtraFlag("thresholds", "CSV", "Thresholds in place of the shipped ones.", Path),),
    ),
}

"""The one list of the kinds of study. Each has a folder, imported only when it is used."""

import dataclasses
import importlib
from typing import Any


@dataclasses.dataclass(frozen=True, kw_only=True)
class Kind:
    """A kind of study, and the command of the same name.

    `folder` holds `config.py` with the function named by `reader`, `study.py` with the class named
    by `study`, and `report.py` with `report(study, store)`. `options` are further keywords of the
    reader, each with the type, the placeholder and the help of its flag.
    """

    folder: str
    reader: str
    study: str
    help: str
    # Without a placeholder for it, the config is optional.
    config: str | None = None
    # Whether the folder has `precision.py`, and so the command has --target-se.
    has_rounds: bool = False
    options: dict[str, tuple[type, str, str]] = dataclasses.field(default_factory=dict)

    def _member(self, module: str, name: str) -> Any:
        return getattr(importlib.import_module(f"openend.studies.{self.folder}.{module}"), name)

    def read(self, config: Any, paths: int | None, **options: Any) -> Any:
        return self._member("config", self.reader)(config, paths, **options)

    def rounds(self, study: Any, target_se: float | None, cap: int | None) -> Any:
        """Return the rounds that take a study to a precision, or None if none is asked for."""
        return (
            None
            if target_se is None
            else self._member("precision", "Rounds")(study, target_se, cap)
        )

    def from_spec(self, spec: dict[str, Any]) -> Any:
        return self._member("study", self.study).from_spec(spec)

    def load_report(self) -> Any:
        """Import the report, which takes a second or two."""
        return self._member("report", "report")

    def report(self, study: Any, store: Any) -> Any:
        return self.load_report()(study, store)


KINDS = {
    "quantiles": Kind(
        folder="quantiles",
        reader="quantile_study",
        study="QuantileStudy",
        has_rounds=True,
        help="Simulate running maxima, fit their quantiles and print the table.\n\n"
        "With no CONFIG, this is the paper's study. Running the same command again resumes.",
    ),
    "limits": Kind(
        folder="limits",
        reader="limit_study",
        study="LimitStudy",
        help="Simulate the Brownian limits, for horizons up to infinity.\n\n"
        "With no CONFIG, this is the study behind the shipped table; --dry-run gives its cost.",
    ),
    "experiment": Kind(
        folder="experiments",
        reader="experiment",
        study="Experiment",
        help="Estimate false-alarm rates, power and delay on simulated samples.",
        config="levels|power|late-change|CONFIG",
        options={"thresholds": (str, "CSV", "Thresholds in place of the shipped ones.")},
    ),
}

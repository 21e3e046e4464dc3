"""The one list of the kinds of study. Each has a folder, imported only when it is used."""

import abc
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

if TYPE_CHECKING:
    from openend.execution.store import Store
    from openend.execution.study import Study
    from openend.studies.quantiles.precision import Rounds
    from openend.studies.reporting import Report

Reporter = Callable[[Any, "Store"], "Report"]


class ExtraFlag(NamedTuple):
    """A flag that only one kind's command has, for a keyword of its `read`."""

    keyword: str
    metavar: str
    help: str
    type: type = str


class Kind(abc.ABC):
    """A kind of study, and the command of the same name."""

    help: ClassVar[str]
    config_metavar: ClassVar[str | None] = None  # Without one, the config is optional.
    flags: ClassVar[tuple[ExtraFlag, ...]] = ()
    has_rounds: ClassVar[bool] = False  # Whether the command has --target-se.

    @abc.abstractmethod
    def read(self, config: Any, paths: int | None, **options: Any) -> "Study":
        """Return the study of a config, with so many paths if that is not None.

        Among the options is `plugin`, the file in which to find the functions that it names.
        """

    @abc.abstractmethod
    def from_spec(self, spec: dict[str, Any]) -> "Study":
        """Return the study that a store describes."""

    @abc.abstractmethod
    def load_report(self) -> Reporter:
        """Import the function that reports on a study's store, which takes a second or two."""

    def rounds(self, study: Any, target_se: float | None, cap: int | None) -> "Rounds | None":
        """Return the rounds that take a study to a precision, or None if none is asked for."""
        return None


class Quantiles(Kind):
    """The paper's study of running maxima."""

    help = (
        "Simulate running maxima, fit their quantiles and print the table.\n\n"
        "With no CONFIG, this is the paper's study. Running the same command again resumes."
    )
    flags = (
        ExtraFlag("m", "N", "The size of the learning sample, in place of the config's.", int),
        ExtraFlag("seed", "N", "The seed, in place of the config's.", int),
    )
    has_rounds = True

    def read(self, config: Any, paths: int | None, **options: Any) -> "Study":
        from openend.studies.quantiles.config import quantile_study

        return quantile_study(config, paths, **options)

    def from_spec(self, spec: dict[str, Any]) -> "Study":
        from openend.studies.quantiles.study import QuantileStudy

        return QuantileStudy.from_spec(spec)

    def load_report(self) -> Reporter:
        from openend.studies.quantiles.report import report

        return report

    def rounds(self, study: Any, target_se: float | None, cap: int | None) -> "Rounds | None":
        if target_se is None:
            return None
        from openend.studies.quantiles.precision import Rounds

        return Rounds(study, target_se, cap)


class Limits(Kind):
    """The study of the Brownian limits."""

    help = (
        "Simulate the Brownian limits, for horizons up to infinity.\n\n"
        "With no CONFIG, this is the study behind the shipped table; --dry-run gives its cost."
    )

    def read(self, config: Any, paths: int | None, **options: Any) -> "Study":
        from openend.studies.limits.config import limit_study

        return limit_study(config, paths, **options)

    def from_spec(self, spec: dict[str, Any]) -> "Study":
        from openend.studies.limits.study import LimitStudy

        return LimitStudy.from_spec(spec)

    def load_report(self) -> Reporter:
        from openend.studies.limits.report import report

        return report


class Experiments(Kind):
    """The studies of level and power."""

    help = "Estimate false-alarm rates, power and delay on simulated samples."
    config_metavar = "levels|power|late-change|CONFIG"
    flags = (ExtraFlag("thresholds", "CSV", "Thresholds in place of the shipped ones.", Path),)

    def read(self, config: Any, paths: int | None, **options: Any) -> "Study":
        from openend.studies.experiments.config import experiment

        return experiment(config, paths, **options)

    def from_spec(self, spec: dict[str, Any]) -> "Study":
        from openend.studies.experiments.study import Experiment

        return Experiment.from_spec(spec)

    def load_report(self) -> Reporter:
        from openend.studies.experiments.report import report

        return report


KINDS: dict[str, Kind] = {"quantiles": Quantiles(), "limits": Limits(), "experiment": Experiments()}

"""The reasons to doubt a monitor that outlast the stretch in which they arose."""

import dataclasses
from typing import Any

from openend.method.adjustments.drift import Drift
from openend.monitoring.finders.stretch import Stretch
from openend.monitoring.settings import Settings
from openend.text import listed

UNEVEN_DATES = (
    "The dates are unevenly spaced, so the period is counted in rows, and an absent row shifts "
    "every later season. If rows are absent, resample the series."
)
_WILD_SIGMA = (
    "A few outlying values make up most of sigma, which may hide a change for a long time. Give "
    "--parameter rank, which they cannot sway."
)


def _has_wild_sigma(stretch: Stretch) -> bool:
    """Tell whether a few values dominate the calibrated sigma of a mean that has not alarmed."""
    settings, test = stretch.settings, stretch.test
    if not (test.tracker and settings.score.is_identity) or settings.has_vectors or stretch.wild:
        return False
    return not test.findings.alarm_index and test.tracker.wild_share > 0.5


@dataclasses.dataclass
class Doubts:
    """The `lasting` cautions, which every later report repeats.

    `of_first_sample` says that the first learning sample drew a caution, and `of_restarts` counts
    the later ones that did. With covariates, `drift` watches whether they leave what was learned.
    """

    lasting: list[str]
    of_first_sample: bool
    of_restarts: int = 0
    drift: Drift | None = None

    def add(self, caution: str) -> None:
        """Keep a caution for good, unless it is there already."""
        if caution not in self.lasting:
            self.lasting.append(caution)

    def note_restart(self, stretch: Stretch) -> None:
        """Count a new stretch if its learning sample drew a caution."""
        self.of_restarts += bool(stretch.cautions)

    def _of_covariates(self, settings: Settings) -> list[str]:
        """Return the cautions on covariates. The monitor may be allowing for a drift of numbers."""
        drift, names = self.drift, settings.variables.covariates
        if not drift:
            return []
        names = tuple(
            name for name in names if not (settings.follows_drift and name in drift.learned)
        )
        return [drift.cautions[name] for name in names if name in drift.cautions]

    def concern_level(self, settings: Settings) -> bool:
        """Tell whether there is reason to doubt the level."""
        return bool(self.of_first_sample or self.of_restarts or self._of_covariates(settings))

    def on_rows(self, settings: Settings) -> list[str]:
        """Return the cautions on the dates and the covariates, which hold for any detector."""
        return [text for text in self.lasting if text == UNEVEN_DATES] + self._of_covariates(
            settings
        )

    def cautions(self, stretch: Stretch) -> list[str]:
        """Return all the cautions, with those of the last stretch."""
        own = stretch.cautions if stretch.earlier > stretch.settings.passed_over else ()
        cautions = [*self.lasting, *(f"From observation {stretch.earlier + 1}: {x}" for x in own)]
        if others := self.of_restarts - bool(own):
            cautions.append(
                f"The learning sample drew a caution at {others:,} of the earlier restarts, so an "
                "alarm after one of those may be false. Look at the series with --plot."
            )
        if stuck := stretch.settings.stuck:
            cautions.append(
                f"These columns were constant in the last learning sample: {listed(stuck)}. The "
                "others are watched without them until the next restart. Watch them on their own."
            )
        if _has_wild_sigma(stretch):
            cautions.append(_WILD_SIGMA)
        return cautions + self._of_covariates(stretch.settings)

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Doubts":
        """Undo `dataclasses.asdict`."""
        return dataclasses.replace(cls(**saved), drift=saved["drift"] and Drift(**saved["drift"]))

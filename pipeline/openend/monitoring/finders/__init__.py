"""Finders: each takes a series' rows, and finds its changes."""

from openend.monitoring.finders.base import Finder
from openend.monitoring.finders.combined import Combined
from openend.monitoring.finders.learner import Learner
from openend.monitoring.options import Options

# A new monitor gets the last of these that suits its options.
FINDERS: dict[str, type[Finder]] = {kind.name: kind for kind in (Learner, Combined)}


def finder_for(options: Options) -> type[Finder]:
    """Return the kind of finder for a new monitor."""
    return next(kind for kind in reversed(FINDERS.values()) if kind.suits(options))

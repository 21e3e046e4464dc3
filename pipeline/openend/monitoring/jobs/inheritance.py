"""The options of a job's run. Those that it does not give come from its state."""

from collections.abc import Mapping
from typing import Any

from openend.monitoring.defaults import completed, given_only
from openend.monitoring.jobs.choices import Choices
from openend.monitoring.jobs.state_file import StateFile
from openend.monitoring.options import Options, with_defaults
from openend.monitoring.settings import Settings

# Each run says these for itself. So a job restarts unless its own options say otherwise.
_OF_ONE_RUN = {"state", "restart", "start", "plugin", "covariates", "thresholds", "joint"}
_OF_LEARNING = {"m", "learn_until"}


def plain_values(earlier: Mapping[str, Any], asked: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options to keep in a state: those asked now, and earlier ones that still fit."""
    kept = dict(earlier) if bool(earlier.get("watch")) == bool(asked.get("watch")) else {}
    if asked.keys() & _OF_LEARNING:
        kept = {name: value for name, value in kept.items() if name not in _OF_LEARNING}
    plain = {name: x for name, x in asked.items() if isinstance(x, str | int | float)}
    return {name: value for name, value in (kept | plain).items() if name not in _OF_ONE_RUN}


def _restarts(asked: Mapping[str, Any]) -> bool:
    return bool(asked.get("restart", not asked.get("paper")))


def _like(settings: Settings, choices: Choices, asked: Mapping[str, Any]) -> Options:
    """Return the options for a series that joins one with these settings."""
    options = given_only(settings.as_options())
    if "thresholds" in asked:
        options |= {"threshold": None, "horizon": settings.threshold.horizon}
    if not (asked.keys() & _OF_LEARNING or settings.reason):
        options |= (
            {"learn_until": choices.learn_until} if choices.learn_until else {"m": settings.m}
        )
    return with_defaults({**asked, "prewhiten": True, **options, "restart": _restarts(asked)})


def options_for(asked: Mapping[str, Any], states: StateFile) -> tuple[Options, Choices]:
    """Return the options for a series that has not learned yet, and the state's earlier choices.

    They follow the first series that has learned, or else what the earlier runs were given.
    """
    choices = Choices()
    for name in states.names:
        saved = states.load(name)
        assert saved
        with states.explained():
            choices = Choices(**saved["job"]["choices"])
            if settings := saved["monitor"]["settings"]:
                return _like(Settings.restore(settings, None), choices, asked), choices
    if not states.names:
        return completed(asked), choices
    options = plain_values(choices.options, asked) | dict(asked)
    return completed({"restart": _restarts(asked), **options}), choices

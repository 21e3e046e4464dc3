"""The keywords, the flags and the check against a saved state all follow from one list."""

import inspect
import sys

import numpy as np
import pytest

import openend
from openend.cli import openend as commands
from openend.monitoring.jobs import choices
from openend.monitoring.options import MONITOR_KEYWORDS, OPTIONS, with_defaults
from openend.monitoring.settings import settings_for
from support import ROOT, run

X = np.random.default_rng(0).standard_normal(200) + 3 * (np.arange(200) >= 150)


@pytest.mark.parametrize(
    ("call", "nearest"),
    [
        (lambda: openend.Monitor(X, calibrated=True), "calibrate"),
        (lambda: openend.monitor(X, 100, horizn=500), "horizon"),
        (lambda: openend.monitor(X, 100, label=range(200)), "labels"),
        (lambda: openend.monitor_many({"a": X}, 100, famly=True), "family"),
    ],
)
def test_a_misspelt_keyword_is_answered_with_the_nearest(call, nearest):
    with pytest.raises(openend.InputError, match=f"the nearest is '{nearest}'") as caught:
        call()
    assert isinstance(caught.value, TypeError)


@pytest.mark.long
def test_mypy_catches_a_misspelt_keyword(tmp_path):
    calls = (
        "Monitor([1.0], alhpa=0.1)",
        "monitor([1.0], 1, alhpa=0.1)",
        "monitor_many({}, 1, alhpa=0.1)",
    )
    lines = ["import openend", *(f"openend.{call}" for call in calls)]
    (tmp_path / "use.py").write_text("\n".join([*lines, "openend.Monitor([1.0], alpha=0.1)"]))
    done = run(sys.executable, "-m", "mypy", tmp_path / "use.py", cwd=ROOT)
    errors = [line for line in done.stdout.splitlines() if "error:" in line]
    assert len(errors) == 3 and all('Unexpected keyword argument "alhpa"' in e for e in errors)


def test_every_option_is_a_keyword_a_flag_and_checked_against_a_state():
    assert list(inspect.signature(openend.Monitor).parameters) == ["learning", *MONITOR_KEYWORDS]
    flags = {parameter.name for parameter in commands.commands["monitor"].params}
    assert OPTIONS.keys() - flags == {
        "influence",
        "watch",
        "steepness",
        "check_markers",
        "covariates",
        "steps",
        "span",
    }
    checked = choices.by_name(settings_for(100, with_defaults({})))
    # A state takes no function as its detector, and checks joint columns by their names.
    unchecked = {"thresholds", "influence", "plugin", "arguments", "joint", "covariates"}
    unchecked |= {"restart", "check_markers"}  # These may change from run to run.
    assert set(MONITOR_KEYWORDS) - checked.keys() == unchecked


def test_a_change_is_of_the_exported_class():
    assert isinstance(openend.monitor(X, 100).changes[0], openend.Change)

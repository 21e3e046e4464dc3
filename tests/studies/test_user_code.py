"""Each case is a user's module with a detector f, whose cap no path ever reaches."""

import sys
import types

import pytest

from openend.studies.experiments.config import experiment
from openend.studies.quantiles.config import quantile_study
from support import run

IMPORTS = """
import abc, dataclasses, functools, logging, threading, types
import numpy as np, pandas as pd, scipy.stats
"""
DETECTOR = "\ndef f(x, m):\n    return np.minimum(np.abs(x[m:]), {})\n"
CASES = {
    "dict": ("S = {'a': {'cap': CAP}}", "S['a']['cap']"),
    "list": ("S = [1, CAP]", "S[1]"),
    "set": ("S = {'a', 'b', 'c', CAP}", "max(s for s in S if s != str(s))"),
    "namespace": ("S = types.SimpleNamespace(cap=CAP, lock=threading.Lock())", "S.cap"),
    "class": ("class S(abc.ABC):\n    cap = CAP", "S.cap"),
    "slots": ("S = dataclasses.make_dataclass('S', ['cap'], slots=True)(CAP)", "S.cap"),
    "property": ("class C:\n    cap = property(lambda self: CAP)\nS = C()", "S.cap"),
    "cycle": ("S = [CAP]; S.append(S)", "S[0]"),
    "cached": ("@functools.cache\ndef cap(): return CAP", "cap()"),
    "frame": ("S = pd.DataFrame({'cap': [CAP], 'name': 'a'})", "S['cap'][0]"),
    "distribution": ("S = scipy.stats.norm(CAP); log = logging.getLogger()", "log and S.mean()"),
    "module": ("import mine; mine.S = {'cap': CAP}", "mine.S['cap']"),
    "helper": ("import mine; exec('def cap(): return CAP', vars(mine))", "mine.cap()"),
    "imported": ("import mine; exec('def g(): return CAP', vars(mine)); g = mine.g", "g()"),
}
CONFIG = {"m": 20, "checkpoints": [4, 5, 6, 7, 8]}


@pytest.fixture
def spec_of(monkeypatch):
    def spec(source, cap):
        for name in ("mine", "users"):
            monkeypatch.setitem(sys.modules, name, module := types.ModuleType(name))
        exec(IMPORTS + source.replace("CAP", str(cap)), vars(module))
        return quantile_study({**CONFIG, "cells": {"detector": module.f}}).spec()

    return spec


@pytest.mark.parametrize("case", CASES)
def test_a_spec_changes_with_a_setting_and_with_nothing_else(spec_of, case):
    source = CASES[case][0] + DETECTOR.format(CASES[case][1])
    assert spec_of(source, 50) == spec_of(source, 50) != spec_of(source, 60)


@pytest.mark.parametrize("detector", ["C(CAP)", "C(CAP).__call__", "functools.partial(g, s=[CAP])"])
def test_a_detector_may_carry_its_settings(spec_of, detector):
    source = (
        "def g(x, m, s): return np.minimum(x[m:], s[0])\n"
        "class C:\n"
        "    def __init__(self, cap): self.cap = cap\n"
        "    def __call__(self, x, m): return g(x, m, [self.cap])\n"
        f"f = {detector}"
    )
    assert spec_of(source, 50) == spec_of(source, 50) != spec_of(source, 60)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="each Python has its own instructions")
def test_the_digest_of_a_function_is_the_releases(spec_of):
    source = "SETTINGS = {'cap': CAP}" + DETECTOR.format("SETTINGS['cap']")
    assert spec_of(source, 50)["cells"][0]["digest"] == "ded4af114a7162b1"
    assert "settings" not in spec_of(DETECTOR.format("CAP"), 50)


@pytest.mark.long
def test_settings_have_the_same_digest_in_every_process():
    source = IMPORTS + "".join(f"{setup}\nall.append(S)\n" for setup, _ in CASES.values())
    code = (
        f"all = []; CAP = 5; import sys; sys.modules['mine'] = type(sys)('mine')\n{source}\n"
        "from openend.studies.user_code import digest_of_settings\n"
        "print(digest_of_settings(others=all))"
    )
    first, second = (run(sys.executable, "-c", code).stdout for _ in range(2))
    assert len(first) == 17 and first == second


def test_an_experiment_knows_its_generator_and_series_beyond_their_first_samples():
    def spec(model):
        return experiment({"m": 20, "n": 30, "models": model}).spec()

    def capped(cap):
        return lambda rng, n: rng.normal(size=n).clip(max=cap)

    assert spec(capped(50)) == spec(capped(50)) != spec(capped(60))
    series = list(range(5000))
    assert spec({"series": [*series, 0]}) != spec({"series": [*series, 1]})

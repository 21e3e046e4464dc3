"""What makes two of a user's functions the same. No path ever reaches the cap that is edited."""

import importlib
import pickle
import runpy
import sys

import numpy as np
import pytest

from openend.plugins.file import UserFile
from openend.plugins.functions import sendable
from openend.studies.experiments.config import experiment
from openend.studies.quantiles.config import quantile_study
from support import run

CONFIG = {"m": 20, "checkpoints": [4, 5, 6, 7, 8]}
IMPORTS = "import abc, dataclasses, functools, types\nimport numba, numpy as np, pandas as pd\n"
DETECTOR = "\ndef f(x, m):\n    return np.minimum(np.abs(x[m:]), {})\n"
HELPERS = {"helper.py": "TOP = CAP", "pack/__init__.py": "", "pack/inner/deep.py": "TOP = CAP"}
# Each case has the code above the detector, and the expression that gives its cap.
VALUES = {
    "dict": ("S = {'a': {'cap': CAP}}", "S['a']['cap']"),
    "set": ("S = {'a', 'b', 'c', CAP}", "max(s for s in S if s != str(s))"),
    "class": ("class S(abc.ABC):\n    cap = CAP", "S.cap"),
    "dataclass": ("@dataclasses.dataclass\nclass S:\n    cap: int = CAP", "S().cap"),
    "property": ("class C:\n    cap = property(lambda self: CAP)\nS = C()", "S.cap"),
    "cycle": ("S = [CAP]; S.append(S)", "S[0]"),
    "frame": ("S = pd.DataFrame({'cap': [CAP], 'name': 'a'})", "S['cap'][0]"),
    "attribute": ("def g(): pass\ng.cap = CAP", "g.cap"),
    "getattr": ("S = types.SimpleNamespace(cap=CAP)", "getattr(S, 'c' + 'ap')"),
    "partial": ("g = functools.partial(lambda s: s[0], s=[CAP])", "g()"),
}
IN_A_FILE = {
    "globals": ("def g(): return CAP", "globals()['g']()"),
    "frompyfunc": ("g = np.frompyfunc(lambda _: CAP, 1, 1)", "g(0)"),
    "empty": ("ROOM = np.empty(9999); ROOM[1:] = np.random.rand(9998)", "CAP"),
    "jitclass": (
        "@numba.experimental.jitclass([])\nclass C:\n    def __init__(self): pass",
        "CAP",
    ),
    "helper": ("from helper import TOP", "TOP"),
    "lazy": ("def g():\n    import helper\n    return helper.TOP", "g()"),
    "dynamic": ("import importlib", "importlib.import_module('hel' + 'per').TOP"),
    "package": ("import pack.inner.deep", "pack.inner.deep.TOP"),
}


def write(folder, case, cap, remark=""):
    above, expression = (VALUES | IN_A_FILE)[case]
    files = {"mine.py": IMPORTS + remark + above + DETECTOR.format(expression), **HELPERS}
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.replace("CAP", str(cap)))
    return folder / "mine.py"


def code_of(detector, plugin=None):
    return quantile_study({**CONFIG, "cells": {"detector": detector}}, None, plugin).code


@pytest.mark.parametrize("case", VALUES | IN_A_FILE)
def test_a_plugin_changes_with_its_source_and_not_with_its_place_or_comments(case, tmp_path):
    def code(*arguments):
        return code_of("f", UserFile.read(write(*arguments)))

    first = code(tmp_path / "a", case, 50)
    assert first == code(tmp_path / "b", case, 50, "# A remark.\n")
    assert first != code(tmp_path / "a", case, 60)


@pytest.mark.parametrize("case", VALUES)
def test_a_scripts_function_changes_with_the_values_that_it_names(case, tmp_path):
    def code(folder, cap, remark=""):
        return code_of(runpy.run_path(str(write(tmp_path / folder, case, cap, remark)))["f"])

    assert code("a", 50) == code("b", 50, "PATHS = 9\n") != code("c", 60)


def test_a_function_without_source_is_known_too():
    def code(cap):
        exec(IMPORTS + DETECTOR.format(cap), namespace := {})
        return code_of(namespace["f"])

    assert code(50) == code(50) != code(60)


def test_an_imported_function_is_the_same_as_with_the_plugin(tmp_path, monkeypatch):
    file = write(tmp_path, "helper", 50)
    monkeypatch.syspath_prepend(tmp_path)
    try:
        assert code_of(importlib.import_module("mine").f) == code_of("f", UserFile.read(file))
    finally:
        del sys.modules["mine"], sys.modules["helper"]


def test_a_module_that_a_plugin_puts_on_the_path_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "lib").mkdir()
    start = f"import sys; sys.path.insert(0, '{tmp_path}/lib')\nimport far\n"
    (tmp_path / "mine.py").write_text(IMPORTS + start + DETECTOR.format("far.TOP"))
    codes = []
    for cap in (50, 60):
        (tmp_path / "lib/far.py").write_text(f"TOP = {cap}")
        codes.append(code_of("f", UserFile.read(tmp_path / "mine.py")))
    del sys.modules["far"]
    assert codes[0] != codes[1]


@pytest.mark.long
def test_a_scripts_values_have_the_same_digest_in_every_process(tmp_path):
    setups = "".join(f"{above}\nall.append(globals().get('S'))\n" for above, _ in VALUES.values())
    (tmp_path / "script.py").write_text(
        f"{IMPORTS}all = []; CAP = 5\n{setups}all += [numba.njit(lambda: CAP), {{lambda: 1}}]\n"
        "from openend.plugins.functions import sendable\nprint(sendable(lambda: all).digest)"
    )
    first, second = (run(sys.executable, tmp_path / "script.py").stdout for _ in range(2))
    assert len(first) == 17 and first == second


def test_an_experiment_knows_its_generator_and_series_beyond_their_first_samples():
    def spec(model):
        return experiment({"m": 20, "n": 30, "models": model}).spec()

    def capped(cap):
        return lambda rng, n: rng.normal(size=n).clip(max=cap)

    assert spec(capped(50)) == spec(capped(50)) != spec(capped(60))
    series = list(range(5000))
    assert spec({"series": [*series, 0]}) != spec({"series": [*series, 1]})


def test_a_scripts_function_does_not_change_with_a_variable_that_is_named_like_an_attribute():
    def code(extra, default=1):
        source = f"def f(x, m, *, a={default}): return np.log(1 + abs(x[m:])).clip(max=50 * a)"
        exec(f"{IMPORTS}{extra}\n{source}", namespace := {})
        return code_of(namespace["f"])

    assert code("") == code("clip = 3; import threading; log = threading.Lock()") != code("", 2)


@pytest.mark.parametrize(
    ("case", "assignment"),
    [
        ("helper", "mine.TOP = 0.5"),
        ("lazy", "import helper; helper.TOP = 0.5"),
        ("dict", "mine.S['a']['cap'] = 0.5"),
        ("class", "mine.S.cap = 0.5"),
    ],
)
def test_a_value_assigned_in_a_module_reaches_workers(case, assignment, tmp_path, monkeypatch):
    def sent():
        function = sendable(mine.f)
        return function.digest, pickle.loads(pickle.dumps(function))(np.full(3, 99.0), 2)[0]

    write(tmp_path, case, 50)
    monkeypatch.syspath_prepend(tmp_path)
    try:
        mine = importlib.import_module("mine")
        before = sent()
        exec(assignment)
        after = sent()
    finally:
        del sys.modules["mine"]
        sys.modules.pop("helper", None)
    assert (before[1], after[1]) == (50, 0.5) and before[0] != after[0]

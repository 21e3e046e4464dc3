import importlib.metadata
import inspect
import os
import re
import sys
import zipfile

import pandas as pd
import pytest
import yaml

import openend
from openend.cli import openend as commands
from support import DATA, OPENEND, ROOT, TINY, built_wheel, run


@pytest.mark.long
def test_a_wheel_carries_its_configs_and_tables(tmp_path):
    installed = tmp_path / "installed"
    zipfile.ZipFile(built_wheel(tmp_path)).extractall(installed)
    notice = next(installed.glob("*.dist-info/licenses/NOTICE")).read_text()
    assert "NumPy Developers" in notice and "Jeff Bezanson" in notice
    code = (
        "import math, openend; from openend.studies.quantiles.config import quantile_study;"
        "at = lambda horizon: openend.critical_value('T', gamma=0, alpha=0.05, horizon=horizon);"
        "print(openend.__file__, quantile_study(None).paths, at(None) == at(math.inf))"
    )
    done = run(sys.executable, "-c", code, env={**os.environ, "PYTHONPATH": str(installed)})
    assert done.stdout == f"{installed}/openend/__init__.py 15000 True\n", done.stderr


def test_the_citation_prefers_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["preferred-citation"]["doi"] == "10.1214/21-EJS1840"


def public_names():
    for name in openend.__all__:
        yield name
        value = getattr(openend, name)
        if inspect.isfunction(value) or value is openend.Monitor:
            yield from (f"{name}({argument})" for argument in inspect.signature(value).parameters)
    x = [0.0, 3, 1, 4, 1, 5, 9, 2, 6]
    for owner in (
        openend.Monitor(x, paper=True),
        openend.monitor(x, 8, paper=True),
        openend.detectors(x, 8),
    ):
        yield from (f"{type(owner).__name__}.{name}" for name in dir(owner) if name[0] != "_")
    for name, command in commands.commands.items():
        yield from (f"openend {name} {option.opts[0]}" for option in command.params)


def test_the_public_interface_is_the_released_one():
    """A name that is taken from the list needs an upgrade step in the changelog."""
    assert sorted(public_names()) == (DATA / "public-interface.txt").read_text().splitlines()


def pins(name):
    return set(re.findall(r"(?m)^\S+==\S+", (ROOT / name).read_text()))


@pytest.mark.long
def test_a_study_runs_on_the_smaller_set_of_pins(clean, tmp_path):
    assert pins("requirements-studies.txt") < pins("requirements.txt")
    absent = {
        pin.split("==")[0] for pin in pins("requirements.txt") - pins("requirements-studies.txt")
    }
    modules = [
        module
        for module, packages in importlib.metadata.packages_distributions().items()
        if absent & {name.lower().replace("_", "-") for name in packages}
    ]
    assert {"pyarrow", "pytest", "xarray"} <= set(modules)
    # Python runs this file as it starts, in workers too, and cannot import a module that is None.
    hiding = f"import sys; sys.modules.update(dict.fromkeys({modules}))"
    (tmp_path / "sitecustomize.py").write_text(hiding)
    (tmp_path / "study.toml").write_text(TINY)
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(tmp_path)}}
    done = run(*OPENEND, "quantiles", "study.toml", "--out", "out", "--workers", 1, **options)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out/quantiles.csv").read_text() == (clean / "quantiles.csv").read_text()
    pd.DataFrame({"x": range(9)}).to_parquet(tmp_path / "x.parquet")
    done = run(*OPENEND, "monitor", "x.parquet", "--m", 5, **options)
    assert "pyarrow" in done.stderr and "make setup" in done.stderr
    assert "Traceback" not in done.stderr

import inspect
import os
import shutil
import sys
import zipfile

import openend
from openend.cli import openend as commands
from support import DATA, ROOT, run


def test_a_wheel_carries_its_configs_and_tables(tmp_path):
    source, installed = tmp_path / "source", tmp_path / "installed"
    litter = shutil.ignore_patterns("__pycache__", "*.egg-info")
    for name in ("pipeline", "configs"):
        shutil.copytree(ROOT / name, source / name, symlinks=True, ignore=litter)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    options = "--no-deps", "--no-index", "--no-build-isolation"
    built = run(sys.executable, "-m", "pip", "wheel", *options, source, cwd=tmp_path)
    assert built.returncode == 0, built.stderr
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(installed)
    shutil.rmtree(source)
    code = (
        "import math, openend; from openend.studies.quantiles.config import quantile_study;"
        "at = lambda horizon: openend.critical_value('T', gamma=0, alpha=0.05, horizon=horizon);"
        "print(openend.__file__, quantile_study(None).paths, at(None) < at(math.inf))"
    )
    done = run(sys.executable, "-c", code, env={**os.environ, "PYTHONPATH": str(installed)})
    assert done.stdout == f"{installed}/openend/__init__.py 15000 True\n", done.stderr


def public_names():
    for name in openend.__all__:
        yield name
        value = getattr(openend, name)
        if inspect.isfunction(value) or value is openend.Monitor:
            yield from (f"{name}({argument})" for argument in inspect.signature(value).parameters)
    x = [0.0, 3, 1, 4, 1, 5, 9, 2, 6]
    for owner in (openend.Monitor(x), openend.monitor(x, 8), openend.detectors(x, 8)):
        yield from (f"{type(owner).__name__}.{name}" for name in dir(owner) if name[0] != "_")
    for name, command in commands.commands.items():
        yield from (f"openend {name} {option.opts[0]}" for option in command.params)


def test_the_public_interface_is_the_released_one():
    """A name may be added to the list, but never taken from it."""
    assert sorted(public_names()) == (DATA / "public-interface.txt").read_text().splitlines()

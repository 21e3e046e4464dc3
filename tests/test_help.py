"""The docstrings of the public interface, and the commands' help."""

import doctest
import inspect
import os
import re
import shlex
import shutil

import pytest

import openend
from openend.cli import openend as commands
from openend.cli.help import MONITOR_GROUPS, STUDY_GROUPS
from openend.monitoring.defaults import completed
from support import OPENEND, ROOT, run

PUBLIC = {name: getattr(openend, name) for name in openend.__all__ if name != "__version__"}
MEMBERS = {
    f"{owner.__name__}.{name}": getattr(owner, name)
    for owner in (openend.Monitor, openend.MonitorResult)
    for name in dir(owner)
    if name[0] != "_"
}
PROPERTIES = {name: each for name, each in MEMBERS.items() if isinstance(each, property)}
CALLABLES = PUBLIC | {name: each for name, each in MEMBERS.items() if name not in PROPERTIES}


def described(text, section):
    found = re.search(rf"^{section}\n-+\n(.*?)\n\n", text, re.M | re.S)
    lines = re.findall(r"^\**(\w[\w, ]*)", found[1] if found else "", re.M)
    return {name.strip() for line in lines for name in line.split(",")}


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_has_the_parameters_the_result_and_an_example(name):
    value = CALLABLES[name]
    text = inspect.getdoc(value)
    assert ">>> " in text.partition("Examples\n--------")[2]
    if fields := getattr(value, "__dataclass_fields__", None):
        assert described(text, "Attributes") == set(fields)
    elif inspect.isroutine(value) or value in (openend.Monitor, openend.InputError):
        signature = inspect.signature(value)
        assert described(text, "Parameters") == set(signature.parameters) - {"self"}
        assert ("Returns\n-------" in text) == (signature.return_annotation is not None)


def test_every_property_has_a_line():
    assert [name for name, each in PROPERTIES.items() if not each.__doc__] == []


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.long) if "workers=1" in value.__doc__ else name
        for name, value in CALLABLES.items()
    ],
)
def test_a_docstrings_example_prints_what_is_shown(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(CALLABLES[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def examples(text):
    return [shlex.split(line)[1:] for line in text.partition("\nExamples:\n")[2].splitlines()]


def test_the_list_of_commands_has_each_with_a_whole_summary(cli):
    text = cli("--help").out
    listed = re.findall(r"^  ([a-z][a-z-]+)  +[A-Z].*[^.]\.$", text, re.M)
    assert sorted(listed) == sorted(commands.commands) and listed[0] == "watch"
    assert examples(text) and "Other commands" not in text


@pytest.mark.parametrize("name", commands.commands)
def test_help_describes_every_option_once_and_ends_with_examples(name, cli):
    text = cli(name, "--help").out
    options = [each for each in commands.commands[name].params if each.opts[0][0] == "-"]
    flags = re.findall(r"^  (--[a-z-]+)", text, re.M)
    assert sorted(flags) == sorted(each.opts[0] for each in options)
    assert all(re.match(r"[\w'].*\.", each.help) for each in options)
    assert examples(text) and {line[0] for line in examples(text)} == {name}


@pytest.mark.parametrize(
    ("names", "groups"),
    [(["watch", "monitor"], MONITOR_GROUPS), (["quantiles", "experiment"], STUDY_GROUPS)],
)
def test_every_option_has_its_group(names, groups, cli):
    flags = {each.opts[0] for name in names for each in commands.commands[name].params}
    grouped = {f"--{name}" for name in " ".join(groups.values()).split()}
    assert grouped == flags - {"file", "config"}
    assert re.findall(r"^([A-Z][\w ]+):$", cli(names[0], "--help").out, re.M)[:-1] == list(groups)


def test_the_help_of_watch_states_the_defaults_that_it_has(cli):
    text, defaults = " ".join(cli("watch", "--help").out.split()), completed({"watch": True})
    for name in ("detector", "eta", "parameter", "horizon", "calibrate", "restart"):
        stated = re.search(rf"--{name} [^[]*\[default: ([\w.]+)", text.partition("options:")[2])[1]
        assert stated == {"True": "on"}.get(str(defaults[name]), str(defaults[name]))


@pytest.mark.long
def test_the_examples_in_the_help_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples/sensor.csv", "data.csv")
    shutil.copy(ROOT / "configs/site.example.toml", "site.toml")
    cells = '[[cells]]\ndetector = "T"\neta = 0.001\n'
    (tmp_path / "study.toml").write_text(f"paths = 1000\n{cells}")
    for name in re.findall(r"^  ([a-z][a-z-]+)  ", cli("--help").out, re.M):
        for line in examples(cli(name, "--help").out):
            status, _, err = cli(*line)
            expected = 4 if "--new-alarm-status" in line else 0
            assert status == expected, (line, err)


@pytest.mark.long
@pytest.mark.parametrize(
    ("typed", "offered"),
    [("wat", "plain,watch"), ("watch --new", "plain,--new-alarm-status"), ("watch ex", "file,ex")],
)
def test_the_shell_completes_commands_options_and_files(typed, offered):
    words = {"COMP_WORDS": f"openend {typed}", "COMP_CWORD": str(len(typed.split()))}
    done = run(*OPENEND, env={**os.environ, **words, "_OPENEND_COMPLETE": "bash_complete"})
    assert done.stdout.strip() == offered

import io
import json

import numpy as np
import pytest

from support import DATA, OPENEND, run, without_news

X = 1000 + np.random.default_rng(3).standard_normal(9000) + (np.arange(9000) >= 8000)
STAMPS = np.datetime64("2021-01-01T00:00") + np.arange(9000)
LINES = [
    "time,level\n",
    *(
        f"{t},{'' if i % 900 == 5 else f'{x:.2f}'}\n"
        for i, (t, x) in enumerate(zip(STAMPS, X, strict=True))
    ),
]


@pytest.fixture
def watch(cli, tmp_path):
    def call(text, *options):
        (tmp_path / "log.csv").write_text(text)
        return cli(
            "monitor", tmp_path / "log.csv", "--m", 50, "--json", "--missing", "drop", *options
        )

    return call


@pytest.mark.long
def test_every_cut_of_a_log_leaves_the_state_sound(watch, tmp_path):
    text, start = "".join(LINES[:123]), len("".join(LINES[:121]))
    for end in range(start, len(text) + 1):
        outcome = watch(text[:end], "--state", tmp_path / "state")
        assert outcome.status == 0 and not json.loads(outcome.out)["alarm"]
        assert ("held back" in outcome.err) == (text[end - 1] != "\n")
    assert outcome.out == watch(text).out


def test_half_a_number_raises_no_alarm(watch, tmp_path):
    text = (DATA / "cases/cut_last_line.csv").read_text()
    found = json.loads(watch(text, "--state", tmp_path / "state").out)
    assert (found["n"], found["alarm"]) == (120, False)


def test_a_grown_file_gives_the_whole_files_answer(watch, tmp_path):
    state = "--state", tmp_path / "state"
    for count in (7000, 7001, 7400, 8900, 9001):
        text = "".join(LINES[:count])
        expected = {**json.loads(watch(text).out), "new_alarm": count == 8900}
        assert without_news(json.loads(watch(text, *state).out)) == without_news(expected)
    assert expected["change_label"] and all(expected["changes"][0].values())
    assert "out of order" in watch(text + LINES[5000], *state).err
    assert "revised" in watch(text.replace(LINES[5000], f"{STAMPS[4999]},1\n"), *state).err
    assert watch(text.replace("level", "height"), *state).status == 0


def test_rows_added_to_a_stale_export_are_not_taken_twice(watch, tmp_path):
    for rows in (LINES[1:8000], LINES[100:7000], LINES[100:7500]):
        outcome = watch("".join([LINES[0], *rows]), "--state", tmp_path / "state")
    assert "with 0 new values" in outcome.err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_stream_equals_the_file_and_holds_back_its_half_line(watch, tmp_path, encoding):
    text, options = "".join(LINES), ("--m", 50, "--json", "--missing", "drop")
    piped = f"{text}2022-01-01T00:00,10".replace("\n", "\r\n").encode(encoding)
    done = run(
        *OPENEND, "monitor", "-", *options, "--state", tmp_path / "s", input=piped, text=False
    )
    assert done.stdout.decode() == watch(text).out and b"Line 9002 has no line end" in done.stderr


@pytest.mark.parametrize("options", [(), ("--all-columns",)])
def test_standard_input_past_the_limit_is_refused_and_not_cut(refused, monkeypatch, options):
    lines = [f'{{"x": {value:.3f}}}\n' for value in np.random.default_rng(0).normal(size=200)]
    monkeypatch.setattr("openend.reading.files.formats.MOST_BYTES", len("".join(lines[:150])))
    piped = io.BufferedReader(io.BytesIO("".join(lines).encode()))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(piped))
    assert "standard input has over" in refused("monitor", "-", "--m", 50, *options)

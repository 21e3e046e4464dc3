"""Monitoring several columns as one vector."""

import io
import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import definitions
import openend
from openend.method.cells import default_cell
from support import without_news

pytestmark = pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
NAMES = list("abcde")


def sensors(seed=0, n=1500, changes=((600, "c", 0.3),)):
    rng = np.random.default_rng(seed)
    x = lfilter([1], [1, -0.8], rng.normal(size=n))[:, None] + 0.15 * rng.normal(size=(n, 5))
    frame = pd.DataFrame(x + 20, pd.date_range("2020-01-01", periods=n, name="day"), NAMES)
    for position, name, size in changes:
        frame.iloc[position:, NAMES.index(name)] += size
    return frame.round(4)


@settings(max_examples=20)
@given(
    d=st.sampled_from([2, 3, 6]),
    steps=st.integers(1, 150),
    detector=st.sampled_from("RT"),
    shift=st.sampled_from([0, 2]),
    seed=st.integers(0, 99),
)
def test_the_detector_and_the_date_equal_their_definitions(d, steps, detector, shift, seed):
    rng, m = np.random.default_rng(seed), 70
    x = rng.normal(size=(m + steps, d)) @ rng.normal(size=(d, d)) + 1e3
    x[m + steps // 2 :, 0] += shift
    found = openend.monitor(x, m, paper=True, detector=detector, threshold=1.2)
    covariance = openend.long_run_variance(x[:m])
    expected = definitions.vector_detectors(definitions.whitened(x - 1e3, covariance), m)[detector]
    expected /= definitions.threshold_function(default_cell(detector), m, len(x))
    np.testing.assert_allclose(found.normalized, expected, rtol=1e-6)
    for change in found.changes:
        assert change.alarm_index == m + 1 + (expected > 1.2).argmax()
        assert change.index == definitions.vector_change(x, m, change.alarm_index, covariance)


@pytest.mark.long
@pytest.mark.parametrize("trend", [0, 1e-3])
def test_r_equals_its_definition_on_a_long_series(trend):
    x = np.random.default_rng(1).normal(size=(9000, 4)) + trend * np.arange(9000)[:, None]
    found = openend.monitor(x, 100, detector="R", sigma=1, threshold=1e9)
    w = definitions.threshold_function(default_cell("R"), 100, 9000)
    np.testing.assert_allclose(found.normalized, definitions.compiled_vector_r(x, 100) / w, 1e-9)


@pytest.mark.parametrize("calibrate", [False, True])
def test_the_units_of_a_column_do_not_matter_when_calibrated_or_known(calibrate):
    x, units = sensors().to_numpy(), np.array([1e-6, 1, 1e3, -2, 1e9])
    sigma = None if calibrate else np.cov(x.T)
    found = openend.monitor(x, 400, calibrate=calibrate, sigma=sigma)
    sigma = None if calibrate else np.cov((x * units).T)
    scaled = openend.monitor(x * units, 400, calibrate=calibrate, sigma=sigma)
    np.testing.assert_allclose(scaled.normalized, found.normalized, rtol=1e-6)


@pytest.mark.parametrize("detector", "TR")
@pytest.mark.parametrize("seed", range(4))
def test_an_offset_in_one_of_five_sensors_is_found_and_named(detector, seed):
    x = sensors(seed)
    found = openend.monitor(x, 400, detector=detector, calibrate=True)
    [change] = found.changes
    [moved] = change.moved
    assert 600 < change.alarm_index <= 800 and change.earliest <= 601 <= change.latest
    assert isinstance(moved, openend.Movement) and moved.name == "c"
    assert moved.after - moved.before == pytest.approx(0.3, abs=0.1)
    assert change.label == x.index[change.index - 1] and "The mean of c rose from" in str(found)
    assert (found.columns, found.dimension) == (NAMES, 5)


def test_two_columns_that_move_are_both_named():
    found = openend.monitor(sensors(changes=[(600, "a", 0.5), (600, "e", -0.5)]), 400)
    assert {each.name for each in found.changes[0].moved} == {"a", "e"}
    assert "a rose from" in str(found) and "e fell from" in str(found)


TWO = sensors(n=2600, changes=[(600, "c", 0.4), (1700, "a", -0.4)])
OPTIONS = [
    {},
    {"detector": "R"},
    {"calibrate": True, "restart": True},
    {"detector": "R", "calibrate": True, "restart": True},
    {"parameter": "rank", "restart": True},
    {"parameter": "variance"},
    {"parameter": "quantile", "quantile": 0.8},
    {"period": 7, "restart": True},
    {"direction": "down"},
    {"parameter": "distribution", "points": 2, "calibrate": True, "restart": True},
]


def columns_for(options):
    return ["a", "c"] if options.get("parameter") == "distribution" else NAMES


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_stream_that_is_saved_on_the_way_equals_the_batch(options, tmp_path):
    x = TWO[columns_for(options)].to_numpy()
    stream = openend.Monitor(x[:400], **options)
    for row in x[400:430]:
        stream.update(row)
    for part in np.array_split(x[430:], 5):
        stream.save(tmp_path / "state")
        stream = openend.Monitor.load(tmp_path / "state")
        stream.update(part)
    found, expected = stream.to_dict(), openend.monitor(x, 400, **options).to_dict()
    for key in ("statistic", "maximum", "covariance", "sigma"):
        np.testing.assert_allclose(found.pop(key), expected.pop(key), rtol=1e-9)
    assert found == expected


def test_restarts_find_each_change_and_a_direction_chooses_among_them():
    found = openend.monitor(TWO, 400, paper=True, calibrate=True, restart=True)
    assert [change.moved[0].name for change in found.changes] == ["c", "a"]
    down = openend.monitor(TWO, 400, paper=True, calibrate=True, direction="down")
    assert down.changes == found.changes[1:]
    assert [change.moved for change in down.ignored_changes] == [found.changes[0].moved]


def test_watch_takes_t_on_the_values_and_chooses_m_for_the_dimension():
    found = openend.watch(TWO)
    assert (found.detector, found.calibrate, found.horizon) == ("T", True, math.inf)
    assert found.m >= 200 and [change.moved[0].name for change in found.changes] == ["c", "a"]


def test_every_kind_of_table_and_of_row_gives_the_same():
    x = sensors(n=700)
    expected = openend.monitor(x, 400)
    plain = x.to_numpy()
    for table in (plain, plain.tolist(), x.reset_index(), dict(x), x.to_xarray().to_dataarray().T):
        np.testing.assert_array_equal(openend.monitor(table, 400).normalized, expected.normalized)
    assert openend.monitor(x.reset_index(), 400).alarm_label == expected.alarm_label
    stream, backwards = openend.Monitor(x[:400]), x[NAMES[::-1]]
    for rows in (
        backwards.iloc[400],
        dict(backwards.iloc[401]),
        list(plain[402]),
        backwards[403:500],
    ):
        stream.update(rows)
    stream.update(pd.DataFrame(plain[500:]))
    assert stream.statistic == expected.statistic
    assert list(expected.to_frame())[1:6] == [f"x_{name}" for name in NAMES]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (1.0, "the same columns"),
        ([1, 2, 3], "the same columns"),
        (dict.fromkeys("abcdz", 1), "the update has a, b, c, d, z"),
        ([1, 2, np.nan, 4, 5], "observation 401 of the stream is nan in 'c'"),
    ],
)
def test_a_row_that_does_not_fit_is_not_taken(row, words):
    stream = openend.Monitor(TWO[:400])
    with pytest.raises(openend.InputError, match=words):
        stream.update(row)
    assert stream.n == 400


@pytest.mark.parametrize(
    ("x", "m", "options", "words"),
    [
        (TWO, 40, {}, "m = 40 is too small for 5 columns"),
        (TWO.assign(f=TWO["b"] * 1.8 + 32), 400, {}, "'f' repeats 'b'"),
        (TWO.assign(f=TWO["a"] + TWO["d"]), 400, {}, "'f' is determined by 'a' and 'd'"),
        (TWO.assign(f=3), 400, {"calibrate": True}, "'f' is constant"),
        (TWO.assign(f="x"), 400, {}, "'f' in x must be a sequence of real numbers"),
        (TWO, 400, {"detector": "L"}, "use R or T"),
        (TWO, 400, {"detector": "R", "horizon": 5000}, "only T has a limit"),
        (TWO, 400, {"sigma": np.eye(3)}, "the dimension is 5"),
        (TWO.to_numpy().T, 2, {}, "each observation is a row"),
        (np.ones((2000, 30)), 1500, {}, "dimension = 30"),
    ],
)
def test_what_cannot_be_is_refused_by_name(x, m, options, words):
    with pytest.raises(openend.InputError, match=words):
        openend.monitor(x, m, **options)


def as_json(outcome):
    assert outcome.status == 0, outcome.err
    found = json.loads(outcome.out)
    return found["n"], pytest.approx(found["maximum"]), found["changes"]


@pytest.mark.parametrize("command", [["monitor", "--m", 400, "--restart"], ["watch"]])
def test_a_file_a_stream_and_nightly_pieces_agree(command, cli, tmp_path, monkeypatch):
    file, state = tmp_path / "sensors.csv", tmp_path / "state"
    TWO.to_csv(file)
    whole = as_json(cli(*command, file, "--joint", "--json"))
    assert [change["moved"][0]["name"] for change in whole[2]] == ["c", "a"]
    for start, stop in (0, 50), (40, 500), (500, 501), (0, 900), (890, 2600):
        TWO[start:stop].to_csv(tmp_path / "piece.csv")
        last = cli(*command, tmp_path / "piece.csv", "--joint", "--json", "--state", state)
        assert last.status == 0, last.err
    assert without_news(as_json(last)[::2]) == without_news(whole[::2])
    with file.open() as lines:
        monkeypatch.setattr("sys.stdin", lines)
        assert as_json(cli(*command, "-", "--joint", "--json"))[::2] == whole[::2]


def test_joint_takes_the_chosen_columns_and_a_state_insists_on_them(cli, refused, tmp_path):
    TWO.to_csv(file := tmp_path / "sensors.csv")
    line = "monitor", file, "--m", 400, "--joint", "--state", tmp_path / "state", "--column", "c"
    assert "on the mean of c, a" in cli(*line, "--column", "a").out
    assert "was begun on c, a, and this run has c, b" in refused(*line, "--column", "b")
    assert "this run has one column" in refused(*line)


def test_a_missing_cell_names_its_column_or_drops_its_row(cli, refused, tmp_path):
    x = TWO.copy()
    x.iloc[10, 3] = np.nan
    x.to_csv(file := tmp_path / "sensors.csv", na_rep="NA")
    line = "monitor", file, "--m", 400, "--joint"
    assert "line 12: a value is missing in 'd'" in refused(*line)
    assert "Dropped 1 missing value: 1 'NA'" in cli(*line, "--missing", "drop").out
    x.fillna(-999).to_csv(file)
    assert "-999 looks like a marker" in refused(*line)


def test_each_group_of_rows_is_a_joint_series(cli, tmp_path):
    long = pd.concat([sensors(1).assign(site="x"), sensors(2, changes=[]).assign(site="y")])
    table = openend.monitor_many(long, 400, by="site", joint=True, calibrate=True)
    assert table["alarm"].to_dict() == {"x": True, "y": False}
    assert len(openend.monitor_many(long, 400, by="site")) == 10
    long.to_csv(file := tmp_path / "sites.csv")
    line = "monitor", file, "--m", 400, "--joint", "--by", "site", "--calibrate"
    found = pd.read_json(io.StringIO(cli(*line, "--json").out), lines=True)
    assert found["maximum"].tolist() == pytest.approx(table["maximum"].tolist())
    assert "c rose from" in cli(*line).out


def test_the_figure_has_a_panel_for_each_column_and_levels_where_one_moved(tmp_path):
    *panels, _ = openend.monitor(sensors(), 400).plot(tmp_path / "figure.png").axes
    assert [panel.get_ylabel() for panel in panels] == NAMES
    assert [bool(panel.collections) for panel in panels] == [name == "c" for name in NAMES]
    wide = np.random.default_rng(0).normal(size=(1500, 12))
    wide[900:, 10] += 2
    *panels, _ = openend.monitor(wide, 800).plot(tmp_path / "figure.png").axes
    assert len(panels) == 6 and panels[-1].get_ylabel() == "column 11"


@pytest.mark.long
def test_calibration_holds_the_level_where_the_plain_monitor_does_not():
    def rate(calibrate):
        noise = (np.random.default_rng(seed).normal(size=(3200, 5)) for seed in range(400))
        samples = (lfilter([1], [1, -0.5], e, axis=0) for e in noise)
        options = {"horizon": 3200, "calibrate": calibrate}
        return np.mean([openend.monitor(x, 200, **options).alarm for x in samples])

    assert 0.02 <= rate(True) <= 0.08 < 0.12 < rate(False)


def test_a_labelled_covariance_and_a_named_tuple_go_by_their_names():
    x, backwards = TWO[:500] * [1, 10, 100, 1, 1], NAMES[::-1]
    expected = openend.monitor(x, 400, sigma=x.cov().to_numpy())
    stream = openend.Monitor(x[:400], sigma=x[backwards].cov())
    for row in x[backwards][400:490].itertuples(index=False):
        stream.update(row)
    stream.update([])
    stream.update(x[backwards][490:].to_dict("records"))
    assert stream.statistic == pytest.approx(expected.statistic) and stream.n == 500
    with pytest.raises(openend.InputError, match="sigma has the columns a, b, c, d, z"):
        openend.monitor(x, 400, sigma=x.rename(columns={"e": "z"}).cov())
    with pytest.raises(openend.InputError, match="not tables"):
        openend.monitor_many({"one": x, "other": x}, 400, joint=True)

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import definitions
from openend import InputError, Monitor, monitor
from openend.method.changes import history

pytestmark = pytest.mark.filterwarnings("ignore::openend.OpenendWarning")


def noise(seed, n, phi=0.0):
    e = np.random.default_rng(seed).standard_normal(n + 100)
    return (1 - phi) * lfilter([1], [1, -phi], e)[100:]


def stepped(seed, n, position, shift, phi=0.0):
    return noise(seed, n, phi) + shift * (np.arange(n) >= position)


def numbers(change):
    return change.index, change.earliest, change.latest, change.before, change.after


@pytest.mark.parametrize("detector", "RSTEQ")
@pytest.mark.parametrize(("shift", "offset", "phi"), [(1, 0, 0), (-3, 1e6, 0), (1.5, 0, -0.5)])
def test_a_change_is_that_of_the_definition(detector, shift, offset, phi):
    x = offset + stepped(1, 1500, 500, shift, phi)
    result = monitor(x, 100, paper=True, detector=detector)
    (change,) = result.changes
    assert change.alarm_index == result.alarm_index
    expected = definitions.change(x, 100, change.alarm_index, result.sigma)
    assert numbers(change) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_beyond_reach_the_date_is_exact_and_the_interval_nearly_so(seed, monkeypatch):
    monkeypatch.setattr(history, "reach", lambda k: 5)
    x = stepped(seed, 1500, 600, (-1) ** seed * 0.6)
    result = monitor(x, 100, paper=True, detector="Q", sigma=1.3, threshold=1.3)
    (change,) = result.changes
    gains = definitions.split_gains(x, 100, change.alarm_index)
    plausible = 101 + np.flatnonzero(gains >= gains.max() - 7.35 * 1.3**2)
    assert change.index == 101 + gains.argmax() < change.alarm_index - 5
    for end, exact in ((change.earliest, plausible[0]), (change.latest, plausible[-1])):
        assert abs(end - exact) <= 1 + (change.alarm_index - exact) / 16


def test_the_levels_are_those_of_the_parameter():
    x = noise(2, 3000) * np.where(np.arange(3000) < 1000, 1, 3)
    (variance,) = monitor(x, 500, paper=True, parameter="variance").changes
    squares = (x - x[:500].mean()) ** 2
    assert numbers(variance) == pytest.approx(numbers(monitor(squares, 500, paper=True).changes[0]))
    for plug_in in (False, True):
        result = monitor(x, 500, paper=True, parameter="quantile", quantile=0.9, plug_in=plug_in)
        (change,) = result.changes
        parts = x[:500], x[change.index - 1 : change.alarm_index]
        expected = [np.quantile(part, 0.9, method="inverted_cdf") for part in parts]
        assert [change.before, change.after] == expected and "0.9 quantile rose" in str(result)
        assert change.earliest <= 1001 <= change.latest


@pytest.mark.parametrize("phi", [0, 0.5])
@pytest.mark.parametrize("shift", [0.3, 1, 10])
@pytest.mark.long
def test_dates_are_close_and_the_interval_covers(shift, phi):
    results = (monitor(stepped(seed, 2200, 1000, shift, phi), 200) for seed in range(300))
    found = [numbers(r.changes[0])[:3] for r in results if (r.alarm_index or 0) > 1000]
    index, earliest, latest = np.array(found).T
    assert len(found) > 270 and np.mean((earliest <= 1001) & (latest >= 1001)) >= 0.92
    if shift >= 1:
        assert np.median(np.abs(index - 1001)) <= 2 and np.median(latest - earliest) <= 25


@pytest.mark.parametrize(
    ("scale", "offset", "words"),
    [
        (1, 0, r"rose from -?0\.\d to [45]\.\d at observation 301\."),
        (-0.001, 1e6, r"fell from (1000000\.0000|999999\.9999) to 999999\.99\d\d at"),
        (1e-20, 0, r"rose from \S+e-2\d to [45]\.\de-20 at"),
    ],
)
def test_the_summary_leads_with_the_change_in_enough_digits(scale, offset, words):
    result = monitor(offset + scale * stepped(3, 400, 300, 5), 100, paper=True)
    assert re.search(words, str(result).splitlines()[0])
    assert f"the paper's estimate is observation {result.change_index}" in str(result)


STAIRS = noise(4, 12_000) + np.repeat([0, 2, 2.3, -1, 0, 9], [900, 700, 5000, 60, 2340, 3000])
OPTIONS = [
    {},
    {"calibrate": True},
    {"restart": True},
    {"restart": True, "calibrate": True, "detector": "S"},
    {"restart": True, "period": 7, "detector": "E"},
    {"restart": True, "parameter": "quantile"},
    {"period": 12, "parameter": "variance"},
]


@settings(max_examples=40)
@given(st.sampled_from(OPTIONS), st.lists(st.integers(100, 12_000), max_size=5), st.integers(0, 5))
def test_batch_stream_and_saved_state_agree(tmp_path_factory, options, cuts, single):
    file, stream = tmp_path_factory.mktemp("state") / "s", Monitor(STAIRS[:100], **options)
    for i, part in enumerate(np.split(STAIRS, [100, *sorted(cuts)])[1:]):
        for values in [*part[:2000].tolist(), part[2000:]] if i == single else [part]:
            stream.update(values)
        stream.save(file)
        stream = Monitor.load(file)
    whole = monitor(STAIRS, 100, **options)
    assert whole.changes and stream.to_dict() == whole.to_dict() and str(stream) == str(whole)


def test_each_stretch_is_a_monitor_that_begins_at_the_last_change():
    result, earlier = monitor(STAIRS, 100, paper=True, restart=True), 0
    assert len(result.changes) >= 4
    for change in result.changes:
        (own,) = monitor(STAIRS[earlier:], 100, paper=True).changes
        assert change.alarm_index == earlier + own.alarm_index
        assert numbers(change) == (*(earlier + k for k in numbers(own)[:3]), own.before, own.after)
        earlier = change.index - 1
    last, plain = monitor(STAIRS[earlier:], 100, paper=True), monitor(STAIRS, 100, paper=True)
    assert (result.sigma, result.maximum, result.n) == (last.sigma, last.maximum, 12_000)
    assert (result.alarm_index, result.change_index) == (plain.alarm_index, plain.change_index)
    np.testing.assert_array_equal(result.normalized[earlier:], last.normalized)
    assert np.isnan(result.normalized[change.alarm_index - 100 : earlier]).all()


def test_a_staircase_yields_its_five_steps():
    def dated(seed):
        x = noise(seed, 6000) + 2 * (np.arange(6000) // 1000)
        dates = np.array([change.index for change in monitor(x, 200, restart=True).changes])
        return all(np.abs(dates - step).min() <= 10 for step in range(1001, 6000, 1000))

    assert sum(map(dated, range(100))) >= 90


def test_an_alarm_among_values_seen_before_the_last_one_is_not_dated_before_it():
    """A brief spike is too small for the old stretch, and plain to the new one."""
    x = noise(9, 40_000)
    x[30_000:] += 1
    x[30_100:30_110] += 8
    first, second = monitor(x, 50, restart=True, sigma=1, threshold=1.5).changes[:2]
    own = monitor(x[first.index - 1 :], 50, sigma=1, threshold=1.5).alarm_index
    assert first.index - 1 + own < first.alarm_index == second.alarm_index


def test_a_restart_says_when_it_is_learning_and_what_alpha_is_for():
    stream = Monitor(STAIRS[:100], restart=True, sigma=1.5)
    stream.update(STAIRS[100:980])
    first = stream.changes[0].index
    assert stream.learning and f"with {981 - first} of 100 values" in str(stream)
    stream.update(STAIRS[980 : first + 98])
    assert stream.learning
    stream.update(STAIRS[first + 98])
    assert not stream.learning and "alpha is for each stretch" in str(stream)


def test_a_restart_waits_while_the_series_is_stuck():
    x = np.concatenate([noise(5, 300), np.full(200, 9.0), stepped(6, 900, 600, 5)])
    result = monitor(x, 100, restart=True)
    assert [result.changes[i].index for i in (0, -1)] == [301, 1101]
    assert sum("had to wait" in text and "constant" in text for text in result.cautions) == 1


def test_a_change_older_than_the_memory_is_learned_from_the_oldest_values_kept():
    x = stepped(7, 40_000, 20_000, 0.5)
    result = monitor(x, 100, restart=True, detector="Q", sigma=1, threshold=2.5)
    change = result.changes[0]
    first = change.alarm_index - history.reach(change.alarm_index) + 1
    assert change.index < first and f"observations {first} to {first + 99}" in str(result)


def test_a_restarting_monitor_takes_nothing_if_a_value_is_rejected():
    stream = Monitor(STAIRS[:100], restart=True, parameter="variance")
    with pytest.raises(InputError, match="observation 12001"):
        stream.update([*STAIRS[100:], 1e99])
    assert (stream.n, stream.changes) == (100, [])


def test_an_own_influence_function_sees_each_value_once():
    seen = []
    monitor(STAIRS, 100, paper=True, influence=lambda x: seen.extend(x) or x)
    assert seen == STAIRS.tolist()


@pytest.mark.parametrize(("restart", "share"), [(False, 0.01), (True, 0.02)])
def test_the_state_stays_far_below_the_series(tmp_path, restart, share):
    x = noise(8, 1_000_000)
    stream = Monitor(x[:200], restart=restart, threshold=9)
    stream.update(x[200:])
    stream.save(tmp_path / "state.npz")
    assert (tmp_path / "state.npz").stat().st_size < share * x.nbytes

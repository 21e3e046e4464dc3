import numpy as np
import pandas as pd
import pytest

from openend import InputError, Monitor, monitor

RNG = np.random.default_rng(11)
NOISE = RNG.standard_normal(2400) + (np.arange(2400) >= 1500)


def seasonal(phases):
    return NOISE[: len(phases)] + 20 * np.sin(1.7 * np.asarray(phases) ** 2)


def dated(result):
    return result.changes[0].index if result.changes else None


def test_the_learning_samples_seasonal_means_are_subtracted():
    x = 100 + seasonal(np.arange(2400) % 12)
    by_hand = x - np.tile(x[:240].reshape(20, 12).mean(axis=0) - x[:240].mean(), 200)
    result, expected = (
        monitor(x, 240, paper=True, period=12, sigma=1),
        monitor(by_hand, 240, paper=True, sigma=1),
    )
    np.testing.assert_allclose(result.normalized, expected.normalized, atol=1e-9)
    assert result.changes[0].before == pytest.approx(expected.changes[0].before)
    assert abs(dated(result) - 1501) < 10 and dated(monitor(x, 240, paper=True)) != dated(result)


@pytest.mark.long
def test_fitting_many_seasons_shrinks_neither_sigma_nor_the_learned_variance():
    """With three values a season, residuals have 2 / 3 of the variance, and later values 4 / 3."""
    samples = np.random.default_rng(4).standard_normal((300, 1200))
    plain, seasonal = (
        np.mean([Monitor(x[:300], period=period).sigma ** 2 for x in samples])
        for period in (None, 100)
    )
    assert seasonal == pytest.approx(plain, rel=0.06)
    samples[:, 600:] *= 10
    options = {"period": 100, "parameter": "variance", "paper": True}
    before = [monitor(x, 300, **options).changes[0].before for x in samples]
    assert np.mean(before) == pytest.approx(4 / 3, rel=0.04)


@pytest.mark.parametrize(
    ("period", "parameter"), [(12, "mean"), (120, "mean"), (24, "variance"), (24, "quantile")]
)
@pytest.mark.long
def test_the_level_is_near_that_without_seasons(period, parameter):
    samples = np.random.default_rng(period).standard_normal((400, 960))
    plain, removed = (
        np.mean(
            [monitor(x, 240, horizon=960, parameter=parameter, period=p).alarm for x in samples]
        )
        for p in (None, period)
    )
    assert removed < plain + 0.035


def test_a_stream_keeps_its_phase_across_skips_and_saves(tmp_path):
    x = pd.Series(seasonal(np.arange(2400) % 12))
    stream = Monitor(x[:240], period=12)
    stream.update(x[240:500])
    stream.skip(5)
    stream.save(tmp_path / "state")
    stream = Monitor.load(tmp_path / "state")
    stream.update(x[505:])
    whole = monitor(x.drop(range(500, 505)), 240, period=12)
    assert stream.maximum == whole.maximum and abs(dated(stream) - 1496) < 10


@pytest.mark.parametrize(
    ("frequency", "period", "phase"),
    [
        ("h", 24, "hour"),
        ("D", 7, "day_of_week"),
        ("B", 5, "day_of_week"),
        ("B", 7, "day_of_week"),
        ("MS", 12, "month"),
    ],
)
def test_dates_keep_the_phase_across_absent_rows(frequency, period, phase):
    index = pd.date_range("1980", periods=2400, freq=frequency)
    x = pd.Series(seasonal(getattr(index, phase)), index)
    kept = x.drop(index[[30, 31, 100, 700, *range(900, 941)]])
    result = monitor(kept, 240, period=period)
    assert abs(index.get_loc(result.changes[0].label) - 1500) < 10 and result.sigma < 1.3
    assert any("2 of the 7 seasons" in text for text in result.cautions) == (
        (frequency, period) == ("B", 7)
    )


def test_jitter_does_not_add_up_and_uneven_dates_get_a_caution():
    x, start = seasonal(np.arange(2400) % 10), np.datetime64("2024-01-01T00:00:00")
    even = start + 60 * np.arange(2400) + RNG.integers(-2, 3, 2400)
    uneven = start + RNG.integers(1, 200, 2400).cumsum()
    by_rows, first, second = (monitor(x, 200, period=10, labels=t) for t in (None, even, uneven))
    assert by_rows.maximum == first.maximum == second.maximum
    assert not first.cautions and "counted in rows" in second.cautions[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"period": 51}, "at least 102"),
        ({"period": 1}, "at least 2"),
        ({"period": 2.5}, "whole number"),
        ({"period": 5, "plug_in": True, "parameter": "variance"}, "no restart or period"),
        ({"learn_until": "2020"}, "either m"),
        ({"start": 5000, "labels": range(2400)}, "ends before"),
        ({"start": "2020"}, "needs rows with dates"),
    ],
)
def test_bad_requests_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        monitor(NOISE, 100, **options)


@pytest.mark.parametrize("zone", [None, "America/New_York", "Asia/Tokyo"])
def test_the_learning_sample_can_be_given_by_dates_in_the_rows_own_zone(zone):
    x = pd.Series(NOISE, pd.date_range("2024-01-01", periods=2400, freq="h", tz=zone))
    expected = monitor(x[48:], 240).to_dict()
    assert monitor(x, start="2024-01-03", learn_until="2024-01-12").to_dict() == expected
    assert monitor(x, start=x.index[48], learn_until=x.index[287]).to_dict() == expected
    assert monitor(x, learn_until="2024-01").m == 744


def test_seasons_by_date_need_every_date():
    days = pd.date_range("2020-01-01", periods=200)
    x = pd.Series(np.random.default_rng(1).standard_normal(200), days.where(days != days[50]))
    with pytest.raises(InputError, match="observation 51 has no date"):
        monitor(x, 70, period=7)

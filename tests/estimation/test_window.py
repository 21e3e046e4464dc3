"""Windows against NumPy on the whole column, and against resamples that are written out."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

import openend
from openend.estimation.bootstrap import PathBootstrap
from openend.estimation.order_statistics import interval, standard_error
from openend.estimation.window import MissedError, Window
from openend.execution.store.blocks import Blocks
from openend.studies.results import near_quantiles


def window_of(column, level, groups=1, pieces=7):
    window = Window(level, groups)
    for piece in np.array_split(column, pieces):
        window.add(piece)
    return window


@given(
    st.integers(1, 60_000),
    st.floats(0.0001, 0.9999),
    st.sampled_from([1, 8]),
    st.sampled_from([1e-9, 1, 1e9]),
    st.integers(1, 20),
)
def test_the_quantile_and_its_interval_are_those_of_the_whole_column(
    paths, level, decimals, scale, pieces
):
    column = np.random.default_rng(paths).normal(size=paths).round(decimals) * scale
    window = window_of(column, level, pieces=pieces)
    assert window.quantile(level) == np.quantile(column, level)
    ordered = [-math.inf, *np.sort(column), math.inf]
    below = binom.cdf(np.arange(paths), paths, level)
    assert interval(window) == (ordered[(below <= 0.025).sum()], ordered[1 + (below < 0.975).sum()])


@pytest.mark.parametrize("paths", [1, 2, 77, 50_003, 170_000])
@pytest.mark.parametrize("level", [0.99, 0.1, 0.5])
def test_bootstrap_quantiles_equal_those_of_the_resamples_written_out(paths, level):
    column = np.random.default_rng(1).normal(size=paths).round(3)
    bootstrap = PathBootstrap(paths, np.random.default_rng(2), resamples=20)
    copies = bootstrap.counts[np.arange(paths) % len(bootstrap.counts)].T
    expected = [np.quantile(column.repeat(counts), level) for counts in copies]
    found = bootstrap.quantiles(window_of(column, level, len(bootstrap.counts)))
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_a_window_keeps_a_small_part_of_a_long_column_and_knows_its_error():
    window = window_of(np.random.default_rng(0).uniform(size=2_000_000), 0.9, pieces=40)
    assert 12 * window.values.size <= Window.bytes_needed(0.9, 1, 2_000_000) < 200_000
    assert standard_error(window) == pytest.approx(math.sqrt(0.09 / 2e6), rel=0.1)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_window_that_the_quantile_has_left_says_so(direction):
    window = window_of(direction * np.arange(10_000.0), 0.5, 10_000)
    with pytest.raises(MissedError):
        window.quantile(0.5)
    with pytest.raises(MissedError):
        PathBootstrap(10_000, np.random.default_rng(0), resamples=5).quantiles(window)


@pytest.fixture
def reads(monkeypatch):
    blocks, read = [], Blocks.read
    monkeypatch.setattr(Blocks, "read", lambda self, i: blocks.append(i) or read(self, i))
    return blocks


def test_a_fit_reads_each_block_once(clean, reads, tmp_path):
    openend.fit(clean, out=tmp_path)
    assert sorted(reads) == [0, 0, 1, 2]  # The first also shows that its first path is right.


@pytest.mark.long
@pytest.mark.parametrize(("name", "value"), [("WINDOW_BYTES", 50_000), ("USUAL_REACH", 0.01)])
def test_little_memory_or_a_missed_rank_costs_passes_and_changes_no_number(
    clean, reads, tmp_path, monkeypatch, name, value
):
    monkeypatch.setattr(near_quantiles, "BATCH_BYTES", 1)
    monkeypatch.setattr(near_quantiles, name, value)
    openend.fit(clean, out=tmp_path)
    assert reads.count(2) > 1
    for file in ("quantiles.csv", "checkpoints.csv"):
        assert pd.read_csv(tmp_path / file).equals(pd.read_csv(clean / file))

import math
import os
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openend import OpenendWarning
from openend.kernels.random import normals, seeding, ziggurat
from openend.studies.quantiles.config import quantile_study
from support import run


def assert_same_bits(actual, expected):
    np.testing.assert_array_equal(actual.view(np.int64), expected.view(np.int64))


def test_the_kernel_is_in_use():
    assert normals.kernel_agrees()


@given(st.integers(0, 2**64), st.lists(st.integers(0, 30_000), min_size=1, max_size=3))
def test_draws_equal_numpys_and_leave_the_generator_where_numpy_does(seed, sizes):
    ours, theirs = np.random.default_rng(seed), np.random.default_rng(seed)
    for size in sizes:
        normals._by_kernel(ours, found := np.empty(size))
        assert_same_bits(found, theirs.standard_normal(size))
        assert ours.integers(1000) == theirs.integers(1000)


@pytest.mark.long
def test_a_billion_draws_equal_numpys_in_core_wedge_and_tail():
    ours, theirs = np.random.default_rng(2021), np.random.default_rng(2021)
    found, expected, tails = np.empty(100_000), np.empty(100_000), 0
    for _ in range(10_000):
        normals._by_kernel(ours, found)
        theirs.standard_normal(out=expected)
        assert np.array_equal(found.view(np.int64), expected.view(np.int64))
        tails += np.count_nonzero(found > ziggurat.TAIL_START)
    assert tails == pytest.approx(1e9 * math.erfc(ziggurat.TAIL_START / 2**0.5) / 2, rel=0.01)


@pytest.mark.long
def test_a_generic_cpu_draws_the_same():
    code = (
        "import numpy as np; from openend.kernels.random.normals import _by_kernel;"
        "rng = np.random.default_rng; _by_kernel(rng(5), x := np.empty(10**7));"
        "print(x.tobytes() == rng(5).standard_normal(x.size).tobytes())"
    )
    done = run(sys.executable, "-c", code, env={**os.environ, "NUMBA_CPU_NAME": "generic"})
    assert done.stdout == "True\n", done.stderr


def test_the_table_is_a_ziggurat_of_equal_layers():
    edges, start = ziggurat.WIDTHS * 2.0**52, ziggurat.TAIL_START
    area = start * math.exp(-(start**2) / 2) + math.sqrt(math.pi / 2) * math.erfc(start / 2**0.5)
    np.testing.assert_allclose(ziggurat.HEIGHTS[1:], np.exp(-(edges[1:] ** 2) / 2), rtol=1e-15)
    np.testing.assert_allclose(-np.diff(ziggurat.HEIGHTS) * edges[1:], area, rtol=1e-11)
    np.testing.assert_allclose(ziggurat.CORES[2:], 2**52 * edges[1:-1] / edges[2:], rtol=1e-14)
    assert np.log(ziggurat.HEIGHTS[:-1] / ziggurat.HEIGHTS[1:]).max() < 0.73


@pytest.fixture
def changed_numpy(monkeypatch):
    """As if NumPy had changed its normals, so that the kernel no longer agrees."""
    monkeypatch.setattr(ziggurat, "draw", lambda words, out, *_: out.fill(0))
    normals.kernel_agrees.cache_clear()
    with pytest.warns(OpenendWarning, match="using NumPy's"):
        normals.fill_normal(np.random.default_rng(1), np.empty(5))
    yield
    normals.kernel_agrees.cache_clear()


@pytest.mark.parametrize("by_numpy", [False, True])
@pytest.mark.parametrize("m", [1, 2, 500, 2**16 + 1, 200_000])
def test_sums_are_numpys_added_in_order(m, by_numpy, request):
    if by_numpy:
        request.getfixturevalue("changed_numpy")
    normals.fill_sums(np.random.default_rng(m), m, sums := np.empty(1001))
    assert_same_bits(sums, np.random.default_rng(m).standard_normal(m + 1000).cumsum()[m - 1 :])


def test_another_bit_generator_is_left_to_numpy():
    ours, theirs = (np.random.Generator(np.random.PCG64DXSM(3)) for _ in range(2))
    normals.fill_normal(ours, found := np.empty(100))
    assert_same_bits(found, theirs.standard_normal(100))


@given(st.integers(0, 2**63 - 1), st.integers(0, 10**8))
def test_paths_start_in_the_states_that_numpy_gives_them(seed, first):
    paths = range(first, first + 3)
    for path, found in zip(paths, seeding.states(seed, paths).tolist(), strict=True):
        numbers = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(path,))).state["state"]
        assert found == [*divmod(numbers["state"], 2**64), *divmod(numbers["inc"], 2**64)]


@pytest.mark.parametrize("m", [1, 2, 30, 2**16 + 2])
def test_a_block_in_one_kernel_has_the_bits_of_numpys_paths_one_by_one(m, request):
    cells = {"detector": ["R", "S", "T"], "eta": 0.01, "gamma": [0, 0.25]}
    study = quantile_study({"m": m, "checkpoints": [0, 3, 7, 11], "cells": cells})
    found = study.compute(5, 12)
    request.getfixturevalue("changed_numpy")
    assert_same_bits(found, study.compute(5, 12))

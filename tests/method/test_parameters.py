import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import gaussian_kde

import openend
from openend.method.plug_in import MOST_PLUG_IN, density_at, plug_in_detectors


@settings(max_examples=30)
@given(
    st.integers(1, 6), st.sampled_from([None, 0.25, 0.5, 0.9]), st.integers(0, 99), st.booleans()
)
def test_plug_in_detectors_equal_their_definition(m, level, seed, tied):
    x = np.random.default_rng(seed).normal(100, 2, size=25).round(0 if tied else 9)

    def theta(values):
        return np.quantile(values, level, method="inverted_cdf") if level else values.var()

    for k, found in enumerate(plug_in_detectors(x, m, level).T, m + 1):
        terms = [j * (k - j) * abs(theta(x[:j]) - theta(x[j:k])) / m**1.5 for j in range(m, k)]
        expected = [max(terms), sum(terms) / m, (np.dot(terms, terms) / m) ** 0.5]
        np.testing.assert_allclose(found[:3], expected, rtol=1e-9, atol=1e-10)
        assert terms[int(found[3]) - 1 - m] == pytest.approx(max(terms))


def test_the_density_is_a_gaussian_kernel_estimate():
    x = np.random.default_rng(0).uniform(size=300)
    assert density_at(x, 0.4) == pytest.approx(gaussian_kde(x, 0.9 * 300**-0.2)(0.4)[0])


@pytest.mark.parametrize("parameter", ["variance", "quantile"])
def test_the_two_forms_approach_each_other_under_the_null_hypothesis(parameter):
    def gap(m, seed):
        x = np.random.default_rng([m, seed]).standard_normal(2 * m)
        forms = [openend.monitor(x, m, parameter=parameter, plug_in=p) for p in (False, True)]
        return np.abs(forms[0].normalized - forms[1].normalized).max()

    small, large = (np.mean([gap(m, seed) for seed in range(15)]) for m in (50, 1600))
    assert large < 0.6 * small


@pytest.mark.parametrize("plug_in", [False, True])
@pytest.mark.parametrize(
    "options", [{"parameter": "variance"}, {"parameter": "quantile", "quantile": 0.9}]
)
def test_a_change_of_scale_is_found(options, plug_in):
    x = np.random.default_rng(4).standard_normal(1200) * np.repeat([1, 2.5], 600)
    result = openend.monitor(x, 400, plug_in=plug_in, **options)
    assert 400 < result.change_index <= result.alarm_index
    assert result.alarm_index > 600


def test_a_users_influence_function_is_monitored_as_a_mean():
    x = np.random.default_rng(4).standard_normal(500)
    found = openend.monitor(x, 100, paper=True, influence=np.abs)
    np.testing.assert_array_equal(
        found.normalized, openend.monitor(np.abs(x), 100, paper=True).normalized
    )


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [
        (np.random.default_rng(0).poisson(3, 400), {"parameter": "quantile"}, "heavily tied"),
        (np.sin(np.arange(MOST_PLUG_IN + 1) ** 2), {"parameter": "variance"}, "at most 50,000"),
        (np.sin(np.arange(400) ** 2), {}, "variance or a quantile"),
    ],
)
def test_the_plug_in_form_refuses_what_it_cannot_do(x, options, words):
    with pytest.raises(openend.InputError, match=words):
        openend.monitor(x, 200, plug_in=True, **options)

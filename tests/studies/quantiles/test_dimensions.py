"""Paths of several dimensions, against the definition."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import definitions
import openend
from openend.studies.quantiles.config import quantile_study
from support import ROOT, digests


def path(seed, i, n, d, draw=np.random.Generator.standard_normal):
    keys = [(i,), *((i, c) for c in range(1, d))]
    rngs = [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key)) for key in keys]
    return np.column_stack([draw(rng, n) for rng in rngs])


def by_definition(study, x):
    rows = []
    for cell in study.cells:
        values = definitions.vector_detectors(x[:, : cell.dimension], study.m)[cell.detector]
        running = np.maximum.accumulate(
            values / definitions.threshold_function(cell, study.m, len(x))
        )
        rows.append(running[2 ** np.array(study.checkpoints) - 1])
    return rows


@settings(max_examples=25)
@given(
    m=st.sampled_from([1, 2, 31, 100, 700]),
    checkpoints=st.lists(st.integers(0, 8), min_size=1, max_size=4),
    dimensions=st.lists(st.sampled_from([1, 2, 3, 9, 50]), min_size=1, max_size=2),
    weight=st.sampled_from([{"eta": 0.001}, {"eta": [0.01, 2]}, {"weight": "loglog"}]),
    gamma=st.sampled_from([0, [0.1, 0.45]]),
    seed=st.integers(0, 99),
)
@pytest.mark.long
def test_running_maxima_equal_the_definition(m, checkpoints, dimensions, weight, gamma, seed):
    cells = {"detector": ["R", "T"], "gamma": gamma, "dimension": dimensions, **weight}
    study = quantile_study({"m": m, "seed": seed, "checkpoints": checkpoints, "cells": cells})
    x = path(seed, 3, m + 2 ** max(checkpoints), max(dimensions))
    np.testing.assert_allclose(study.compute(2, 4)[1], by_definition(study, x), rtol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("d", [2, 20])
def test_r_equals_the_definition_on_long_paths(d):
    cells = {"detector": "R", "eta": 0.001, "gamma": 0.25, "dimension": d}
    study = quantile_study({"m": 100, "checkpoints": range(6, 14), "cells": cells})
    for i, found in enumerate(study.compute(0, 6)):
        x = path(2021, i, 100 + 2**13, d)
        w = definitions.threshold_function(study.cells[0], 100, len(x))
        running = np.maximum.accumulate(definitions.compiled_vector_r(x, 100) / w)
        np.testing.assert_allclose(found[0], running[2 ** np.arange(6, 14) - 1], rtol=1e-9)


SMALL = {"m": 20, "checkpoints": [4, 5, 6, 7], "levels": 0.9}


def test_a_cells_values_do_not_depend_on_the_other_cells():
    def computed(dimension):
        cells = {"detector": "R", "eta": 0.01, "dimension": dimension}
        return quantile_study({**SMALL, "cells": cells}).compute(0, 5)

    alone = np.hstack([computed(d) for d in (1, 2, 5)])
    np.testing.assert_array_equal(computed([1, 2, 5]), alone)


@pytest.mark.long
def test_each_component_of_a_model_has_its_own_stream():
    cells = {"detector": ["R", "T"], "eta": 0.01, "dimension": 3}
    study = quantile_study({**SMALL, "model": "exponential", "cells": cells})
    x = path(2021, 1, 148, 3, np.random.Generator.standard_exponential)
    np.testing.assert_allclose(study.compute(1, 2)[0], by_definition(study, x), rtol=1e-9)


def test_a_function_gets_the_path_with_a_column_for_each_component():
    seen = []
    cells = {"detector": lambda x, m: seen.append(x) or np.ones(128), "dimension": [1, 3]}
    quantile_study({**SMALL, "cells": cells}).compute(4, 5)
    np.testing.assert_array_equal(seen[-2], path(2021, 4, 148, 1)[:, 0])
    np.testing.assert_array_equal(seen[-1], path(2021, 4, 148, 3))


@pytest.mark.long
def test_such_a_study_extends_to_a_precision_and_names_its_dimensions(client, tmp_path):
    config = {**SMALL, "cells": {"detector": ["R", "T"], "eta": 0.1, "dimension": [1, 4]}}
    openend.run_quantiles(config, out=tmp_path / "a", paths=700, client=client)
    frame = openend.run_quantiles(config, out=tmp_path / "a", target_se=0.03, client=client)
    openend.run_quantiles(config, out=tmp_path / "b", paths=frame["paths"][0], client=client)
    assert digests(tmp_path / "a") == digests(tmp_path / "b")
    assert frame["dimension"].tolist() == [1, 4, 1, 4]
    assert "d = 4" in (tmp_path / "a/table.md").read_text()
    # A monitor of one series takes no row of several dimensions.
    table = frame.assign(flag="")
    found = openend.Monitor(np.arange(20.0) % 7, eta=0.1, gamma=0, alpha=0.1, thresholds=table)
    assert found.threshold == frame["quantile"][2]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"dimension": 51}, "at most 50"),
        ({"dimension": 0}, "at least 1"),
        ({"dimension": []}, "empty"),
        ({"detector": "S"}, "use R or T"),
    ],
)
def test_a_dimension_that_cannot_be_is_refused(change, words):
    with pytest.raises(openend.InputError, match=words):
        quantile_study({"cells": {"detector": "R", "eta": 0.1, "dimension": 2, **change}})


def test_what_takes_only_one_dimension_or_a_smaller_path_says_so():
    cells = {"detector": "R", "eta": 0.1, "dimension": 50}
    with pytest.raises(openend.InputError, match="lower the last checkpoint"):
        quantile_study({"checkpoints": 24, "cells": cells})
    with pytest.raises(openend.InputError, match="use a quantile study"):
        openend.run_limits({"cells": cells})
    with pytest.raises(openend.InputError, match="at the top of the config"):
        openend.run_experiment({"m": 20, "n": 40, "models": "M1", "procedures": cells})


@pytest.mark.long
def test_the_committed_table_is_that_of_its_config():
    study = quantile_study(ROOT / "configs/multivariate.toml")
    table = pd.read_csv(ROOT / "results/multivariate/checkpoints.csv")
    rows = table[(table["level"] == 0.9) & (table["p"] == 10)]
    first = quantile_study(
        {"checkpoints": 10, "cells": [cell.spec() for cell in study.cells]}
    ).compute(0, study.paths)
    np.testing.assert_allclose(np.quantile(first[:, :, 0], 0.9, axis=0), rows["quantile"], 1e-9)

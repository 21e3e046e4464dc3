"""Any monitor against any change."""

import math

import numpy as np
import pytest

import openend
from openend.method.models import Parametric
from openend.plugins.file import UserFile
from openend.studies.config.config_file import values_of
from openend.studies.experiments.config import experiment
from openend.studies.experiments.study import Experiment
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
CHANGE = {"position": 300, "shift": 0.8, "scale": 1.5}
CONFIG = {"models": "M3", "m": 120, "n": 700, "changes": CHANGE}


def samples(study, count=6):
    design = study.designs[0]
    return [design.changed(design.sample(path), design.changes[0]) for path in range(count)]


def events_of(result):
    return [
        result.alarm_index or 0,
        result.change_index or 0,
        result.alarm and result.changes[0].index,
    ]


def stored(study, count=6):
    """Return the events as a worker computes them that has only the store's recipe."""
    return Experiment.from_spec(study.recipe()).compute(0, count)[:, 0, 0].tolist()


@pytest.mark.parametrize(
    "options",
    [
        {"parameter": "variance"},
        {"parameter": "variance", "plug_in": True},
        {"parameter": "quantile", "quantile": 0.8},
        {"parameter": "rank", "detector": "L", "calibrate": True},
        {"parameter": "rank", "sigma": 0.5},
        {"parameter": "distribution", "points": 3},
        {"period": 30},
        {"direction": "down"},
        {"min_change": 1.1},
        {"alpha": 0.01},
        {"horizon": 700, "calibrate": True},
        {"sigma": "unwhitened"},
        {"prewhiten": False},
    ],
    ids=str,
)
def test_an_option_gives_the_monitors_alarms(options):
    study = experiment(CONFIG | {"procedures": options})
    expected, usual = (
        [events_of(openend.monitor(x, 120, paper=True, **given)) for x in samples(study)]
        for given in (options, {})
    )
    assert stored(study) == expected != usual
    assert experiment(values_of(study)).spec() == study.spec()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"m": 200},
        {"detector": "T"},
        {"eta": 0.05},
        {"parameter": "mean"},
        {"alpha": 0.5},
        {"detector": "W"},
    ],
    ids=str,
)
def test_a_watch_has_its_own_defaults_and_its_own_learning_sample(options):
    changes = {"changes": {"position": 400, "shift": 3}} if options.get("detector") == "W" else {}
    study = experiment(CONFIG | changes | {"m": 290, "procedures": {"watch": True, **options}})
    expected = [events_of(openend.watch(x, **options)) for x in samples(study)]
    assert stored(study) == expected and any(alarm for alarm, _, _ in expected)
    assert experiment(values_of(study)).spec() == study.spec()


@pytest.mark.parametrize(
    ("options", "run"),
    [
        (
            {"joint": True, "parameter": "rank"},
            lambda x: openend.monitor(x, 120, paper=True, parameter="rank"),
        ),
        ({"joint": False}, lambda x: openend.monitor(x[:, 0], 120, paper=True)),
        (
            {"covariates": 1},
            lambda x: openend.monitor(x[:, :2], 120, paper=True, covariates=x[:, 2]),
        ),
        (
            {"covariates": 2},
            lambda x: openend.monitor(x[:, 0], 120, paper=True, covariates=x[:, 1:]),
        ),
        ({"watch": True}, openend.watch),
    ],
    ids=lambda value: "" if callable(value) else str(value),
)
def test_columns_are_joint_or_alone_or_covariates(options, run):
    model = {"name": "M1", "correlation": 0.5}
    study = experiment(CONFIG | {"dimension": 3, "models": model, "procedures": options})
    assert stored(study) == [events_of(run(x)) for x in samples(study)]


def test_a_horizon_of_n_gives_each_design_its_own_threshold():
    config = {"models": "M1", "m": [50, 200], "monitored": 100, "horizon": "n"}
    study = experiment(config | {"changes": {"offset": 0, "shift": 0.5}})
    for place, design in enumerate(study.designs):
        data = (design.changed(design.sample(path), design.changes[0]) for path in range(20))
        expected = [
            events_of(openend.monitor(x, design.m, paper=True, horizon=design.n)) for x in data
        ]
        assert study.compute(0, 20)[:, place, 0].tolist() == expected


def test_an_entry_with_eta_keeps_gamma_at_0_and_one_without_has_the_monitors_defaults():
    study = experiment(CONFIG | {"procedures": [{"detector": "T", "eta": 0.01}, {"detector": "R"}]})
    assert [(cell.eta, cell.gamma) for cell in study.cells] == [(0.01, 0), (0.001, 0.25)]
    assert "options" not in study.spec()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"procedures": {"parametre": "rank"}}, "did you mean parameter"),
        ({"procedures": {"parameter": "mode"}}, "parameter must be one of"),
        ({"procedures": {"parameter": []}}, "list is empty"),
        ({"procedures": {"quantile": 0.3}}, "needs parameter quantile"),
        ({"procedures": {"period": 61}}, "two periods"),
        ({"m": [120, 40], "procedures": {"period": 30}}, "with m = 40: the learning sample"),
        ({"procedures": {"parameter": "distribution", "detector": "S"}}, "use R or T"),
        ({"procedures": {"plug_in": True}}, "variance or a quantile"),
        ({"procedures": {"calibrate": True, "sigma": 1}}, "in its own way"),
        ({"procedures": {"joint": True}}, "several columns"),
        ({"procedures": {"covariates": 1}}, "leaves none"),
        ({"procedures": {"m": 50}}, "watch = true"),
        ({"procedures": {"horizon": "long"}}, "must be a number"),
        ({"procedures": {"watch": True, "sigma": 1}}, "ranks"),
        ({"sigma": "known", "procedures": {"parameter": "rank"}}, "not of its rank"),
        ({"changes": {"offset": 5}}, "needs shift, scale or slope"),
        ({"changes": {"offset": 5, "scale": -1}}, "at least 0"),
        ({"changes": {"offset": 5, "slope": math.inf}}, "finite"),
        ({"changes": {"offset": 5, "shift": 1, "duration": 0}}, "duration must be"),
    ],
)
def test_what_the_monitor_would_refuse_is_refused_before_any_sample(changes, words):
    with pytest.raises(openend.InputError, match=words):
        experiment(CONFIG | changes)


def test_a_change_scales_about_the_models_mean_and_then_shifts_and_slopes_for_its_duration():
    change = {"position": 200, "shift": 2, "scale": 3, "slope": 0.5, "duration": 4}
    study = experiment(CONFIG | {"models": "M10", "changes": change})
    x, [changed] = study.designs[0].sample(0), samples(study, 1)
    x[200:204] = [3 + 3 * (x[200 + j] - 3) + 2 + 0.5 * (j + 1) for j in range(4)]
    np.testing.assert_array_equal(changed, x)
    assert experiment(values_of(study)).spec() == Experiment.from_spec(study.spec()).spec()


@pytest.mark.parametrize(
    "model",
    [
        *("exponential", "log-normal", "outliers", "bursts", "cycle", "trend", "M9"),
        {"name": "log-normal", "phi": 0.5, "spread": 0.5},
        {"series": np.arange(50.0) % 7},
        lambda rng, n: rng.gamma(4, size=n),
    ],
)
def test_a_scale_leaves_the_mean_where_it_is(model):
    changes = {"offset": 0, "scale": 2}
    study = experiment({"models": model, "m": 10, "n": 4000, "changes": changes})
    design = study.designs[0]
    moved = [(x - design.sample(i)).mean() for i, x in enumerate(samples(study, 30))]
    assert abs(np.mean(moved)) < 4 * np.std(moved) / math.sqrt(30) and np.std(moved) < 0.1


def test_the_further_models_follow_their_definitions():
    def drawn(name, **parameters):
        return Parametric.named(name, parameters)(np.random.default_rng(1), 500)

    noise, k = drawn("ar1", phi=0.3), np.arange(500)
    np.testing.assert_allclose(drawn("trend", phi=0.3, slope=2), noise + 2 * k)
    wave = 5 * np.sin(2 * np.pi * k / 7)
    np.testing.assert_allclose(drawn("cycle", phi=0.3, period=7, amplitude=5), noise + wave)
    np.testing.assert_allclose(drawn("log-normal", phi=0.3, spread=2), np.exp(2 * noise))
    np.testing.assert_array_equal(drawn("bursts", phi=0.3, above=1), noise > 1)
    steps = np.random.default_rng(1).standard_normal(500)
    np.testing.assert_allclose(np.diff(drawn("random-walk")), steps[1:])
    for name in ("log-normal", "outliers"):
        model = Parametric.named(name, {})
        assert model(np.random.default_rng(1), 10**6).std() == pytest.approx(model.sigma, rel=0.02)


@pytest.mark.long
def test_the_tables_and_figures_give_power_and_both_delays(client, tmp_path, cli):
    changes = {"offset": 100, "scale": [1, 1.4, 3], "duration": 400}
    procedures = {"parameter": ["variance", "mean"]}
    config = CONFIG | {"changes": changes, "procedures": procedures, "paths": 100}
    frame = openend.run_experiment(config, out=tmp_path, client=client)
    assert frame["parameter"].tolist() == ["variance", "mean"] * 3
    assert frame["delay_90"][:2].isna().all() and frame["delay_90"][3] == math.inf
    alarms = openend.load(tmp_path)["alarms"].sel(scale=3, parameter="variance", event="alarm")
    delays = np.sort([k - 220 if k else math.inf for k in alarms.values if not 0 < k <= 220])
    assert frame["delay_90"][4] == delays[math.ceil(0.9 * delays.size) - 1] < 400
    assert frame["median_delay"][4] == np.median(delays) < frame["delay_90"][4]
    assert {"power.png", "delay.png", "delay-90.png"} <= {path.name for path in tmp_path.iterdir()}
    assert "| scale | duration |" in (tmp_path / "table.md").read_text()
    assert cli("verify", tmp_path).status == 0


@pytest.mark.long
def test_samples_that_the_monitor_refuses_are_counted_and_left_out(client, tmp_path):
    config = {"models": {"name": "poisson", "rate": 0.03}, "m": 30, "n": 100, "paths": 50}
    config["procedures"] = {"parameter": "rank"}
    [row] = openend.run_experiment(config, out=tmp_path, client=client).itertuples()
    constant = sum(not experiment(config).designs[0].sample(i)[:30].any() for i in range(50))
    assert (row.refused, row.samples) == (constant, 50 - constant) and constant
    assert f"refused up to {constant} of" in (tmp_path / "table.md").read_text()


@pytest.mark.parametrize(
    "config", sorted(ROOT.glob("configs/evidence/*.toml")), ids=lambda p: p.stem
)
@pytest.mark.long
def test_the_configs_of_the_evidence_run(config):
    study = experiment(config, plugin=UserFile.read(config.parent / "models.py"))
    assert (study.compute(0, 1) >= 0).all()

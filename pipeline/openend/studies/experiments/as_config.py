"""An experiment written out as a config. It names its thresholds, and so needs no table of them."""

import itertools
from collections.abc import Iterator
from typing import Any

from openend.method.models import BlockResampler, Parametric
from openend.studies.config.cells import cell_entry
from openend.studies.config.checks import given
from openend.studies.config.own_code import model_name
from openend.studies.experiments.study import Design, Experiment


def _model(study: Experiment, design: Design) -> dict[str, Any]:
    entry: dict[str, Any] = {"label": design.model}
    if isinstance(generator := design.generator, Parametric):
        entry |= {"name": generator.family, **generator.parameters}
    elif isinstance(generator, BlockResampler):
        entry |= {"series": generator.series.tolist(), "block": generator.block}
    else:
        entry["name"] = model_name(design.model, study.code)
    return entry | given({"sigma": design.sigma, "correlation": design.correlation or None})


def _models(study: Experiment) -> Iterator[dict[str, Any]]:
    for entry, designs in itertools.groupby(study.designs, lambda design: _model(study, design)):
        yield {**entry, "m": [design.m for design in designs]}


def _changes(study: Experiment) -> Iterator[dict[str, Any]]:
    """Yield an entry for each position of a change, shared by models that have the same."""
    models: dict[tuple[int, Any], list[str]] = {}
    for design in study.designs:
        models.setdefault((design.m, design.changes), []).append(design.model)
    for (m, changes), names in models.items():
        for position, shifts in itertools.groupby(filter(None, changes), lambda x: x.position):
            sizes = [shift.size for shift in shifts]
            yield {"models": names, "m": m, "position": position, "shift": sizes}


def _procedures(study: Experiment) -> Iterator[dict[str, Any]]:
    for cell, threshold, steepness in itertools.zip_longest(
        study.procedures, study.spec()["thresholds"], study.steepness
    ):
        entry = {**cell_entry(cell, study.code), "threshold": threshold}
        entry.pop("dimension", None)  # An experiment has one for all.
        yield entry | ({"calibrate": True, "steepness": steepness} if steepness else {})


def as_config(study: Experiment) -> dict[str, Any]:
    """Return a config that gives this experiment again."""
    first, has_one_n = study.designs[0], len({design.n for design in study.designs}) == 1
    return {
        **given({"label": study.label, "paths": study.paths, "seed": study.seed}),
        **({"n": first.n} if has_one_n else {"monitored": first.n - first.m}),
        "prewhiten": study.prewhiten,
        "dimension": study.dimension,
        "shifted_columns": study.shifted_columns,
        "models": list(_models(study)),
        "changes": list(_changes(study)),
        "procedures": list(_procedures(study)),
    }

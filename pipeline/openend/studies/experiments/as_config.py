"""An experiment written out as a config. It needs no table of thresholds."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

from openend.method.models import BlockResampler, Parametric
from openend.studies.config.cells import cell_entry
from openend.studies.config.checks import given
from openend.studies.config.own_code import model_name
from openend.studies.experiments.design import NEUTRAL, Design, PlannedChange
from openend.studies.experiments.study import Experiment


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
    """Yield an entry for each run of changes that differ only in shift, with its models."""

    def but_shift(change: PlannedChange) -> dict[str, Any]:
        fields = dataclasses.asdict(change).items()
        return {key: x for key, x in fields if key != "shift" and x != NEUTRAL.get(key)}

    models: dict[tuple[int, Any], list[str]] = {}
    for design in study.designs:
        models.setdefault((design.m, design.changes), []).append(design.model)
    for (m, changes), names in models.items():
        for fields, alike in itertools.groupby(filter(None, changes), but_shift):
            yield {"models": names, "m": m, **fields, "shift": [each.shift for each in alike]}


def _procedures(study: Experiment) -> Iterator[dict[str, Any]]:
    for procedure, threshold in zip(study.procedures, study.spec()["thresholds"], strict=True):
        entry = {} if procedure.options.get("watch") else cell_entry(procedure.cell, study.code)
        entry.pop("dimension", None)  # An experiment has one for all.
        plain: dict[str, Any] = {"threshold": threshold}
        if procedure.steepness:
            plain |= {"calibrate": True, "steepness": procedure.steepness}
        yield entry | (procedure.options or plain)


def as_config(study: Experiment) -> dict[str, Any]:
    """Return a config that gives this experiment again."""
    first, has_one_n = study.designs[0], len({design.n for design in study.designs}) == 1
    return {
        **given({"label": study.label, "paths": study.paths, "seed": first.seed}),
        **({"n": first.n} if has_one_n else {"monitored": first.n - first.m}),
        "prewhiten": study.prewhiten,
        "dimension": first.columns,
        "shifted_columns": first.shifted_columns,
        "models": list(_models(study)),
        "changes": list(_changes(study)),
        "procedures": list(_procedures(study)),
    }

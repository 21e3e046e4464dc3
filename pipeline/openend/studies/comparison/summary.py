"""The quantiles of several studies, and their differences with standard errors.

Studies with one seed have the same random numbers in the paths that they share. So they are
resampled together, path by path, and a difference's error is the spread of its resamples.
"""

import collections
import dataclasses
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from openend.errors import InputError
from openend.estimation import asymptote
from openend.estimation.bootstrap import PathBootstrap, robust_spread
from openend.execution.run import explain_unreadable_files
from openend.execution.store.store import Store
from openend.method.cells import Cell, cell_keys
from openend.studies import stored
from openend.studies.quantiles.own_model import OwnModel
from openend.studies.quantiles.study import QuantileStudy
from openend.studies.quantiles.summary import bootstrap_of, curves, summarize

MOST_STUDIES = 24
LEAST_PATHS = 50  # With fewer, a resample of a larger study might hold none of them.


class Member(NamedTuple):
    """A study that is compared, with its directory as the user named it."""

    name: str
    study: QuantileStudy
    store: Store


class Comparison(NamedTuple):
    """The studies, and the rows of compare.csv with the further column `cell`.

    The quantiles are asymptotes, unless they are those at the checkpoint `p`.
    """

    members: list[Member]
    frame: pd.DataFrame
    p: int | None


def _opened(directory: Path) -> Member:
    with explain_unreadable_files(directory):
        study, store = stored.open_store(directory)
        if not isinstance(study, QuantileStudy):
            problem = f"{directory} holds a study of the kind {study.kind}"
            raise InputError(problem, "only quantile studies can be compared")
        stored.check_metadata(store)
    if study.paths < LEAST_PATHS:
        raise InputError(f"{directory} has {study.paths} paths; extend it to {LEAST_PATHS} or more")
    return Member(str(directory), study, store)


def _shared_checkpoint(members: list[Member]) -> int | None:
    """Return None if every study has a fit, and else the last checkpoint that they all have."""
    if not (unfitted := [member.name for member in members if not member.study.has_fit]):
        return None
    if not (shared := set.intersection(*(set(each.study.checkpoints) for each in members))):
        raise InputError(
            f"{unfitted[0]} has too few checkpoints for an asymptote, and there is none that all "
            "the studies have; leave it out"
        )
    return max(shared)


class _Estimate(NamedTuple):
    """A row as its study reports it, and its value in each of the shared resamples."""

    member: Member
    cell: Cell
    level: float
    quantile: float
    se_mc: float
    flag: str
    resampled: np.ndarray


def _estimates(member: Member, together: PathBootstrap, p: int | None) -> Iterator[_Estimate]:
    study, store = member.study, member.store
    tables = summarize(study, store)
    own = tables.quantiles if p is None else tables.checkpoints
    for row, curve in zip(own.itertuples(), curves(study, store, together), strict=True):
        resampled = curve.resampled[:, 0]
        if p is None:
            resampled = asymptote.asymptotes(curve.p, curve.resampled)
        yield _Estimate(member, curve.cell, row.level, row.quantile, row.se_mc, row.flag, resampled)


def _difference(estimate: _Estimate, reference: _Estimate) -> dict[str, Any]:
    if estimate is reference:
        return {"reference": "", "difference": math.nan, "se_difference": math.nan}
    if estimate.member.study.seed == reference.member.study.seed:
        error = robust_spread(estimate.resampled - reference.resampled)
    else:
        error = math.hypot(estimate.se_mc, reference.se_mc)
    difference = estimate.quantile - reference.quantile
    return {"reference": reference.member.name, "difference": difference, "se_difference": error}


def _source(study: QuantileStudy, name: object) -> str | None:
    """Return the digest of the source of a user's function, if the study recorded one."""
    return (study.code or {}).get(str(name), {}).get("source")


def _rows(members: list[Member], p: int | None) -> Iterator[dict[str, Any]]:
    """Yield each study's rows. A row's difference is from the first study that has the same."""
    studies = [member.study for member in members]
    together = {
        seed: bootstrap_of(seed, max(each.paths for each in studies if each.seed == seed))
        for seed in {study.seed for study in studies}
    }
    references: dict[tuple[str, str, float], _Estimate] = {}
    for member, study in zip(members, studies, strict=True):
        for estimate in _estimates(member, together[study.seed], p):
            # A function goes by its name, whatever its code.
            key = str(estimate.cell), estimate.cell.identity.weight_digest, estimate.level
            if key not in references:
                references[key] = estimate
            yield {
                **estimate._asdict(),
                **_difference(estimate, references[key]),
                "cell": references[key].cell,
                "study": member.name,
                "code": _source(study, estimate.cell),
                "m": study.m,
                "paths": study.paths,
                "seed": study.seed,
            }


def code_notes(members: list[Member]) -> list[str]:
    """Return a sentence for each function whose code differs between the studies, or may."""
    sources = collections.defaultdict(list)
    for study in (member.study for member in members):
        names = [str(cell) for cell in study.cells if cell.own]
        names += [f"model {study.model}"] if isinstance(study.model, OwnModel) else []
        for name in names:
            sources[name].append(_source(study, name))
    notes = []
    for name, digests in sources.items():
        if len(set(digests) - {None}) > 1:
            notes.append(f"The code of {name} differs between the studies.")
        elif None in digests and len(digests) > 1:
            notes.append(f"The code of {name} may differ, since not every study recorded it.")
    return notes


def compared(directories: Sequence[Path]) -> Comparison:
    """Return the comparison of the studies in these directories, at all the levels of any."""
    if not 2 <= len(directories) <= MOST_STUDIES:
        raise InputError(f"give 2 to {MOST_STUDIES} directories of studies, got {len(directories)}")
    if len({directory.resolve() for directory in directories}) < len(directories):
        raise InputError("a directory is given twice; give each once")
    members = list(map(_opened, directories))
    p = _shared_checkpoint(members)
    levels = [level for member in members for level in member.study.levels]
    asked: dict[str, Any] = {"levels": levels, "fitted": None if p is None else (p,)}
    members = [each._replace(study=dataclasses.replace(each.study, **asked)) for each in members]
    rows = pd.DataFrame(_rows(members, p))
    keys = pd.DataFrame(cell_keys(rows["cell"].tolist()))
    if p is not None:
        keys["p"] = p
    results = ["level", "quantile", "se_mc", "flag", "reference", "difference", "se_difference"]
    results += ["code"] if rows["code"].notna().any() else []
    parts = rows[["cell", "study"]], keys, rows[[*results, "m", "paths", "seed"]]
    return Comparison(members, pd.concat(parts, axis=1), p)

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
from openend.method.cells import Cell, cell_keys
from openend.studies.comparison.members import Member, members_in
from openend.studies.kinds import KINDS
from openend.studies.limits import summary as limits
from openend.studies.limits.study import LimitStudy
from openend.studies.quantiles import summary as quantiles


class Comparison(NamedTuple):
    """The studies, and the rows of compare.csv with the further column `cell`.

    The quantiles are asymptotes, unless the column `p` or `horizon` says where they are taken.
    """

    members: list[Member]
    frame: pd.DataFrame


def by_horizon(rows: pd.DataFrame) -> list[tuple[Any, pd.DataFrame]]:
    """Divide a comparison's rows by their horizon, which comes as a tuple that may be empty."""
    return list(rows.groupby(["horizon"])) if "horizon" in rows else [((), rows)]


def _horizons(study: Any) -> tuple[float, ...]:
    """Return the values of n / m that a study shows. One with checkpoints has none."""
    return study.shown_horizons if isinstance(study, LimitStudy) else study.ratios or ()


def _at_shared_checkpoint(members: list[Member]) -> dict[str, Any]:
    """Return no change if every study has a fit, and else the last checkpoint that all have."""
    if not (unfitted := [member.name for member in members if not member.study.has_fit]):
        return {}
    if not (shared := set.intersection(*(set(each.study.checkpoints) for each in members))):
        raise InputError(
            f"{unfitted[0]} has too few checkpoints for an asymptote, and there is none that all "
            "the studies have; leave it out"
        )
    return {"fitted": (max(shared),)}


def _on_one_basis(members: list[Member]) -> list[Member]:
    """Return the members with the levels of all, and with horizons or a checkpoint in common."""
    asked: dict[str, Any] = {"levels": [x for member in members for x in member.study.levels]}
    horizons = {member.name: _horizons(member.study) for member in members}
    if not any(horizons.values()):
        asked |= _at_shared_checkpoint(members)
    elif not all(horizons.values()):
        without, within = (pick(horizons, key=horizons.__getitem__) for pick in (min, max))
        raise InputError(
            f"{without} has checkpoints, and {within} has values of n / m",
            "to compare them, run the first with ratios in place of its checkpoints",
        )
    every = [horizon for each in horizons.values() for horizon in each]
    changed = []
    for member in members:
        more = {"horizons": every} if isinstance(member.study, LimitStudy) else {}
        changed.append(member._replace(study=dataclasses.replace(member.study, **asked, **more)))
    return changed


class _Estimate(NamedTuple):
    """A row as its study reports it, and its value in each of the shared resamples.

    `place` has the row's `p` or its `horizon`, unless it is an asymptote.
    """

    member: Member
    cell: Cell
    level: float
    place: dict[str, float]
    quantile: float
    se_mc: float
    flag: str
    resampled: np.ndarray


def _resampled(
    member: Member, together: PathBootstrap
) -> Iterator[tuple[dict[str, float], np.ndarray]]:
    """Yield the place and the resamples of each row of a study's main table."""
    _, study, store = member
    if isinstance(study, LimitStudy):
        horizons, groups = study.shown_horizons, len(together.counts)
        rows = limits.estimates(study, store, horizons, together.quantiles, groups)
        yield from (({"horizon": horizon}, resampled) for _, horizon, _, resampled in rows)
        return
    for curve in quantiles.curves(study, store, together):
        if study.has_fit:
            yield {}, asymptote.asymptotes(curve.p, curve.resampled)
        else:
            places = ({"horizon" if study.ratios else "p": place} for place in curve.p.tolist())
            yield from zip(places, curve.resampled.T, strict=True)


def _estimates(member: Member, together: PathBootstrap) -> Iterator[_Estimate]:
    rows = KINDS[member.study.kind].shown_rows(member.study, member.store).itertuples()
    for row, (place, resampled) in zip(rows, _resampled(member, together), strict=True):
        yield _Estimate(
            member, row.cell, row.level, place, row.quantile, row.se_mc, row.flag, resampled
        )


def _difference(estimate: _Estimate, reference: _Estimate) -> dict[str, Any]:
    if estimate is reference:
        return {"reference": "", "difference": math.nan, "se_difference": math.nan}
    if estimate.member.study.seed == reference.member.study.seed:
        error = robust_spread(estimate.resampled - reference.resampled)
    else:
        error = math.hypot(estimate.se_mc, reference.se_mc)
    difference = estimate.quantile - reference.quantile
    return {"reference": reference.member.name, "difference": difference, "se_difference": error}


def _sources(study: Any) -> dict[str, str | None]:
    """Return by name the digest of the source of each of a user's functions, if it is recorded."""
    if isinstance(study, LimitStudy):
        return {}
    names = [str(cell) for cell in study.cells if cell.own]
    if len(study.functions()) > len(names):
        names.append(f"model {study.model}")
    return {name: (study.code or {}).get(name, {}).get("source") for name in names}


def _rows(members: list[Member]) -> Iterator[dict[str, Any]]:
    """Yield each study's rows. A row's difference is from the first study that has the same."""
    studies = [member.study for member in members]
    together = {
        seed: quantiles.bootstrap_of(seed, max(each.paths for each in studies if each.seed == seed))
        for seed in {study.seed for study in studies}
    }
    references: dict[tuple[Any, ...], _Estimate] = {}
    cells: dict[tuple[str, str], Cell] = {}
    for member, study in zip(members, studies, strict=True):
        for estimate in _estimates(member, together[study.seed]):
            # A function goes by its name, whatever its code.
            name = str(estimate.cell), estimate.cell.identity.weight_digest
            key = name, estimate.level, *estimate.place.values()
            yield {
                **estimate._asdict(),
                **estimate.place,
                **_difference(estimate, references.setdefault(key, estimate)),
                "cell": cells.setdefault(name, estimate.cell),
                "study": member.name,
                "code": _sources(study).get(str(estimate.cell)),
                "m": study.outline().m,
                "paths": study.paths,
                "seed": study.seed,
            }


def code_notes(members: list[Member]) -> list[str]:
    """Return a sentence for each function whose code differs between the studies, or may."""
    sources = collections.defaultdict(list)
    for member in members:
        for name, digest in _sources(member.study).items():
            sources[name].append(digest)
    notes = []
    for name, digests in sources.items():
        if len(set(digests) - {None}) > 1:
            notes.append(f"The code of {name} differs between the studies.")
        elif None in digests and len(digests) > 1:
            notes.append(f"The code of {name} may differ, since not every study recorded it.")
    return notes


def compared(directories: Sequence[Path]) -> Comparison:
    """Return the comparison of the studies in these directories, at all the levels of any."""
    members = _on_one_basis(members_in(directories))
    rows = pd.DataFrame(_rows(members))
    keys = pd.DataFrame(cell_keys(rows["cell"].tolist()))
    results = [name for name in ("p", "horizon") if name in rows]
    results += ["level", "quantile", "se_mc", "flag", "reference", "difference", "se_difference"]
    results += ["code"] if rows["code"].notna().any() else []
    parts = rows[["cell", "study"]], keys, rows[[*results, "m", "paths", "seed"]]
    return Comparison(members, pd.concat(parts, axis=1))

"""What tells the studies of a comparison apart."""

import itertools
from typing import Any, NamedTuple

from openend.render.typeset import typeset
from openend.studies.comparison.members import Member
from openend.studies.limits.study import LimitStudy


class Names(NamedTuple):
    """For each study the facts that are its `own`, and the facts that are `shared` by all.

    The studies `form_a_series` if they differ in one number alone, and are in its order.
    """

    own: list[list[str]]
    shared: list[str]
    form_a_series: bool


class _Fact(NamedTuple):
    """A setting in words, and as a number if studies can be put in its order."""

    text: str
    size: float | None = None


def _checkpoints_text(p: tuple[int, ...]) -> str:
    is_gapless = p[-1] - p[0] == len(p) - 1 > 0
    return typeset(
        f"$p = {p[0]}$ to ${p[-1]}$" if is_gapless else f"$p = {str(p)[1:-1].strip(',')}$"
    )


def _facts(study: Any) -> list[_Fact]:
    """Return a study's m, paths, seed, stops and data."""
    paths = _Fact(typeset(f"${study.paths:,}$ paths"), study.paths)
    seed = _Fact(typeset(f"seed ${study.seed}$"))
    if isinstance(study, LimitStudy):
        grid = _Fact(typeset(f"resolution ${study.resolution}$"), study.resolution)
        return [_Fact("the limit"), paths, seed, grid, _Fact("")]
    stops = _Fact("" if study.ratios else _checkpoints_text(study.reported_checkpoints))
    data = _Fact(f"model {study.model}" if study.model else "normal data")
    return [_Fact(typeset(f"$m = {study.m}$"), study.m), paths, seed, stops, data]


def _is_in_order(facts: tuple[_Fact, ...]) -> bool:
    sizes = [fact.size for fact in facts if fact.size]
    rises = {later > size for size, later in itertools.pairwise(sizes)}
    return len(set(sizes)) == len(facts) and len(rises) == 1


def names_of(members: list[Member], have_same_code: bool) -> Names:
    """Return the names of the studies."""
    settings = list(zip(*(_facts(member.study) for member in members), strict=True))
    shared = [facts[0].text for facts in settings if len(set(facts)) == 1 and facts[0].text]
    differing = [facts for facts in settings if len(set(facts)) > 1]
    own = [[facts[i].text for facts in differing if facts[i].text] for i in range(len(members))]
    if len(set(map(tuple, own))) < len(own):
        own = [[typeset(f"study ${number}$"), *name] for number, name in enumerate(own, 1)]
    return Names(own, shared, have_same_code and len(differing) == 1 and _is_in_order(differing[0]))


def ratio_notes(members: list[Member]) -> list[str]:
    """Return a sentence if studies with checkpoints differ in m, and so in n / m too."""
    studies = [member.study for member in members if getattr(member.study, "checkpoints", None)]
    ratios = {study.m: 1 + 2 ** study.reported_checkpoints[-1] / study.m for study in studies}
    if len(ratios) < 2 or len({f"{ratio:.4g}" for ratio in ratios.values()}) < 2:
        return []
    values = ", ".join(f"${ratio:,.4g}$ for $m = {m}$" for m, ratio in ratios.items())
    return [
        typeset(
            f"With $m$, the ratio $n / m$ changed too: at the last checkpoint it is {values}. So a "
            "difference is not an effect of $m$ alone."
        )
    ]

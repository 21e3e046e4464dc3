"""The studies in a comparison: each as its tables report it, and with its store."""

import contextlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from openend.errors import InputError
from openend.execution.run import explain_unreadable_files
from openend.execution.store.description import STUDY_FILE, Description, opened, reported
from openend.execution.store.store import Store
from openend.studies import stored
from openend.studies.kinds import KINDS

MOST_STUDIES = 24
LEAST_PATHS = 50  # With fewer, a resample of a larger study might hold none of them.


class Member(NamedTuple):
    """A quantile study or a limits study, with its directory as the user named it."""

    name: str
    study: Any
    store: Store


def _has_store(directory: Path) -> bool:
    return bool((out := opened(directory)) and Description.find(out))


def _source_of_refit(directory: Path, others: Sequence[Path]) -> tuple[Any, Store]:
    """Return the study and the store of tables that `fit --out` wrote apart from that store.

    It is where their study.json says, or else in one of the other directories.
    """
    out = opened(directory)
    if not (out and (held := reported(out))):
        raise InputError(f"{directory} holds no study; give the directory of a run or of a refit")
    candidates = list(others)
    with contextlib.suppress(ValueError, LookupError, TypeError):
        candidates.insert(0, directory / json.loads(out.read(STUDY_FILE) or b"")["store"])
    for candidate in filter(_has_store, candidates):
        study, store = stored.open_store(candidate)
        with contextlib.suppress(ValueError, LookupError, TypeError):
            return stored.as_reported(study, store, held), store
    raise InputError(
        f"{directory} holds tables, but their store is not to be found",
        "give the store's directory too, or run the study's config.toml again",
    )


def _opened(directory: Path, others: Sequence[Path]) -> Member:
    with explain_unreadable_files(directory):
        if _has_store(directory):
            study, store = stored.open_store(directory)
            if held := reported(store.out):
                with contextlib.suppress(ValueError, LookupError, TypeError):
                    study = stored.as_reported(study, store, held)
        else:
            study, store = _source_of_refit(directory, others)
        stored.check_metadata(store)
    if not KINDS[study.kind].has_rounds:
        problem = f"{directory} holds a study of the kind {study.kind}"
        raise InputError(problem, "only quantile and limits studies can be compared")
    if study.paths < LEAST_PATHS:
        raise InputError(f"{directory} has {study.paths} paths; extend it to {LEAST_PATHS} or more")
    return Member(str(directory), study, store)


def members_in(directories: Sequence[Path]) -> list[Member]:
    """Open the studies in these directories."""
    if not 2 <= len(directories) <= MOST_STUDIES:
        raise InputError(f"give 2 to {MOST_STUDIES} directories of studies, got {len(directories)}")
    if len({directory.resolve() for directory in directories}) < len(directories):
        raise InputError("a directory is given twice; give each once")
    return [_opened(directory, directories) for directory in directories]

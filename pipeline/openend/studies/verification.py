"""`openend verify`: checking a study's store, a sample of its paths, and its tables."""

import hashlib
import io
import itertools
import json
import random
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from openend.errors import InputError, OpenendWarning
from openend.execution.run import explain_unreadable_files
from openend.execution.store.description import STUDY_FILE, Description, reported
from openend.execution.store.store import Store
from openend.execution.study import CODE, OtherMethodError, Study, is_computable
from openend.plugins.file import UserFile
from openend.studies import stored
from openend.studies.config import config_file
from openend.studies.kinds import KINDS
from openend.text import counted, listed
from openend.version import __version__

MOST_NAMED = 10
# The tables have ten digits, and the last of a fit's may depend on the machine.
TOLERANCE = 1e-7
_NUMBER = re.compile(r"\d+(?:\.\d+)?")


class Finding(NamedTuple):
    """A line of the result, and whether it keeps the study from being verified."""

    text: str
    differs: bool = False


def _with_functions(study: Study, plugin: UserFile | None) -> Study:
    if is_computable(study):
        return study
    names = study.function_names()
    if not plugin:
        raise InputError(
            f"the study cannot be computed again without {listed(list(dict.fromkeys(names)))}",
            "give the file of its functions as --plugin FILE.py; a resampled series is read "
            "from config.toml",
        )
    return study.with_functions([plugin.function(name) for name in names])


def _code_findings(stored_spec: dict[str, Any], study: Study) -> Iterator[Finding]:
    """Compare the plugin's source with the store's record, unless a script gave the function."""
    for name, entry in stored_spec.get(CODE, {}).items():
        if "function" in entry and entry["source"] != study.spec()[CODE][name]["source"]:
            yield Finding(f"The plugin's source differs from that which computed {name}.", True)


def _store_findings(store: Store) -> Iterator[Finding]:
    survey, flaws = store.survey(), store.flaws()
    if flaws:
        yield Finding(f"The metadata of these arrays is damaged: {listed(flaws)}.", True)
    absent = sorted(set(survey.unfinished) - set(survey.damaged))
    for blocks, state in ((survey.damaged, "damaged"), (absent, "missing or short")):
        if blocks:
            names = listed([store.blocks.codec.name(block) for block in blocks], MOST_NAMED)
            yield Finding(f"These chunks are {state}: {names}.", True)
    if not (flaws or survey.unfinished):
        yield Finding(f"The store has all its {store.paths:,} paths, and their checksums agree.")


def _digest(store: Store, paths: int) -> str:
    digest = hashlib.sha256()
    for values in store.read(paths):
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()


def _block_finding(store: Store, count: int, digest: str) -> Finding:
    """Compute the first and the last block again, and others that the digest picks."""
    last = len(store.sizes) - 1
    between = random.Random(digest).sample(range(1, last), max(0, min(count, last - 1)))
    blocks = sorted(list(dict.fromkeys([0, last, *between]))[:count])
    if wrong := [store.blocks.codec.name(b) for b in blocks if not store.recomputes(b)]:
        return Finding(f"Computed again, these chunks differ: {listed(wrong, MOST_NAMED)}.", True)
    paths = int(store.sizes[blocks].sum())
    return Finding(f"Computed again, {paths:,} paths in {counted(len(blocks), 'block')} agree.")


def _csv_difference(found: str, rebuilt: str, is_our_version: bool) -> str | None:
    try:
        theirs, ours = (pd.read_csv(io.StringIO(text)) for text in (found, rebuilt))
    except ValueError:
        return "it is no table"
    columns = [name for name in ours if is_our_version or name in theirs]
    if list(theirs) != columns or len(theirs) != len(ours):
        return "it has other columns or rows"
    for name in columns:
        if theirs[name].dtype.kind in "if" and ours[name].dtype.kind in "if":
            same = np.isclose(theirs[name], ours[name], TOLERANCE, 1e-12, equal_nan=True)
        else:
            same = theirs[name].fillna("").astype(str) == ours[name].fillna("").astype(str)
        if not same.all():
            row = int(np.argmin(same))
            return f"line {row + 2} has {name} {theirs[name][row]}, and not {ours[name][row]}"
    return None


def _text_difference(found: str, rebuilt: str, is_our_version: bool) -> str | None:
    """Compare line by line. Another version's layout may differ, so only its numbers can be."""
    theirs, ours = found.splitlines(), rebuilt.splitlines()
    if is_our_version:
        same = [one == other for one, other in itertools.zip_longest(theirs, ours)]
    else:
        numbers = set(_NUMBER.findall(rebuilt))
        rows = [line if line.startswith("|") or " & " in line else "" for line in theirs]
        same = [numbers.issuperset(_NUMBER.findall(row)) for row in rows]
    return None if all(same) else f"line {same.index(False) + 1} is not as rebuilt"


def _table_findings(study: Study, store: Store, version: str | None) -> Iterator[Finding]:
    with warnings.catch_warnings(action="ignore", category=OpenendWarning):
        files = KINDS[study.kind].load_report()(study, store).files
    is_our_version, agreeing = version == __version__, 0
    for name, rebuilt in files.items():
        if (contents := store.out.read(name)) is None:
            if is_our_version:
                yield Finding(f"{name} is missing.", True)
            continue
        compare = _csv_difference if name.endswith(".csv") else _text_difference
        if difference := compare(contents.decode(errors="replace"), rebuilt, is_our_version):
            yield Finding(f"{name} differs: {difference}.", True)
        agreeing += not difference
    has_config = is_our_version and not config_file.was_written_by_user(store.out)
    if has_config and config_file.values_in(store.out) != config_file.values_of(study):
        yield Finding(f"{config_file.NAME} is missing, or describes another study.", True)
    if agreeing:
        yield Finding(f"Rebuilt from the store, the tables in {counted(agreeing, 'file')} agree.")
    elif not any(map(store.out.stat, files)):
        yield Finding("There are no tables to check.")
    if agreeing and not is_our_version:
        yield Finding(
            "Another version wrote them, so only their numbers were checked, and not their layout, "
            "headings or marks. `openend fit` writes them anew."
        )


def _as_reported(study: Any, store: Store) -> tuple[Study, str | None]:
    """Return the study with the paths, levels and label of its tables, and their version."""
    if not (held := reported(store.out)):
        if any(map(store.out.stat, KINDS[study.kind].file_names(study))):
            raise ValueError("it is missing, so nothing says what the tables rest on")
        return study, None
    version = json.loads(store.out.read(STUDY_FILE) or b"").get("version")
    return stored.as_reported(study, store, held), version


def _findings(directory: Path, plugin: UserFile | None, blocks: int) -> Iterator[Finding]:
    described = Description.require(directory.resolve())
    study: Any = _with_functions(stored.rebuilt(described, described.spec), plugin)
    store = Store(described, study)
    store.recomputer.check_stream()
    yield from _code_findings(described.spec, study)
    yield from (of_store := list(_store_findings(store)))
    if any(finding.differs for finding in of_store):
        return
    try:
        study, version = _as_reported(study, store)
    except (ValueError, LookupError, TypeError) as error:
        yield Finding(f"{STUDY_FILE} differs: {error}.", True)
        return
    digest = _digest(store, study.paths)
    try:
        study.compute(0, 1)
    except OtherMethodError:
        yield Finding("Nothing was computed again, since an earlier release used another method.")
    else:
        yield _block_finding(store, blocks, digest)
    yield from _table_findings(study, store, version)
    yield Finding(f"The SHA-256 digest of the {store.path.stem} of {study.paths:,} paths:")
    yield Finding(digest)


def findings_of(directory: Path, plugin: UserFile | None, blocks: int) -> list[Finding]:
    """Check the study in a directory, computing so many blocks again. Nothing is written."""
    with explain_unreadable_files(directory):
        return list(_findings(directory, plugin, blocks))

"""A study's output directory: which files in it are the study's, and writing them."""

import contextlib
import json
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from openend.errors import InputError
from openend.execution.run import explain_disk_errors
from openend.execution.store.description import (
    FORMAT_VERSION,
    STUDY_FILE,
    check_same_study,
    opened,
    reported,
)
from openend.execution.store.directory import Directory
from openend.execution.study import Study
from openend.studies.config import config_file
from openend.studies.kinds import KINDS
from openend.text import listed
from openend.version import __version__

if TYPE_CHECKING:  # Reports load pandas and matplotlib, which a simulation does without.
    from openend.render.tables import Table
    from openend.studies.results.reporting import Report

Show = Callable[[list["Table"]], None]


def check_free(out: Directory, names: Iterable[str]) -> None:
    """Refuse a directory that has a file of one of these names."""
    if taken := sorted(name for name in names if out.stat(name)):
        raise InputError(
            f"{out.path} holds {listed(taken, 4)}, which this would replace, and which openend "
            "does not know as its own",
            "move that away, or choose another output directory",
        )


def check_folder(path: Path, study: Study, config: Any = None) -> None:
    """Refuse a directory that holds another study, or no study and a file that would be replaced.

    The `config` that is being run may be the directory's config.toml.
    """
    if not (out := opened(path)) or check_same_study(out, study) or reported(out):
        return
    names = KINDS[study.kind].file_names(study)
    is_file = isinstance(config, str | os.PathLike)
    is_being_run = is_file and Path(config).resolve() == (path / config_file.NAME).resolve()
    if config_file.was_written_by_user(out) and not is_being_run:
        names.add(config_file.NAME)
    check_free(out, names)


def _reported_paths(out: Directory) -> int:
    held = reported(out)
    return paths if held and isinstance(paths := held[1].get("paths"), int) else 0


def paths_so_far(path: Path, study: Study) -> int:
    """Return the paths that a directory's store has room for, or that its tables rest on."""
    if not (out := opened(path)):
        return 0
    found = check_same_study(out, study)
    return max(found.spec["paths"] if found else 0, _reported_paths(out))


def check_nothing_is_lost(path: Path, study: Study) -> None:
    """Refuse to replace tables with ones from fewer paths, unless the store can give them back."""
    if not (out := opened(path)):
        return
    found, paths = check_same_study(out, study), _reported_paths(out)
    if paths > max(study.paths, found.spec["paths"] if found else 0):
        raise InputError(
            f"{path} holds tables from {paths:,} paths but not their store, so tables from "
            f"{study.paths:,} would lose them",
            "choose another output directory",
        )


def _outdated(study: Study, out: Directory) -> set[str]:
    """Return the files that the directory's last report wrote, and that this one does not."""
    kind = KINDS[study.kind]
    with contextlib.suppress(ValueError, LookupError, TypeError):
        if held := reported(out):
            return kind.file_names(kind.from_spec(held[1], {})) - kind.file_names(study)
    return set()


def _write(files: Mapping[str, str | bytes], out: Directory) -> None:
    with explain_disk_errors(out.path):
        for name, contents in files.items():
            out.write(name, contents)


def publish(
    study: Study, report: "Report", out: Directory, show: Show | None, source: Path | None = None
) -> None:
    """Write the tables and show them, and only then draw the figures.

    `source` is the directory of the store, if that is another.
    """
    described = {
        "format_version": FORMAT_VERSION,
        "kind": study.kind,
        "spec": study.spec(),
        "version": __version__,
    }
    if source:
        described["store"] = os.path.relpath(source.resolve(), out.path.resolve())
    with explain_disk_errors(out.path):
        for name in _outdated(study, out):
            out.remove(name)
        # This comes first, since it marks the other files as the study's.
        out.write(STUDY_FILE, json.dumps(described, sort_keys=True) + "\n")
        config_file.write(out, study)
    _write(report.files, out)
    try:
        if show:
            show(report.shown)
    finally:  # A closed pipe must not cost the figures.
        _write(report.draw(), out)

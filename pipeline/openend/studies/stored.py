"""The study that a directory's store describes."""

import dataclasses
from pathlib import Path
from typing import Any

from openend.errors import InputError, whole_number
from openend.execution.store.description import Description, damaged, differences
from openend.execution.store.store import Store
from openend.execution.study import CODE, REPORT_KEYS, Study, identity
from openend.plugins.file import UserFile
from openend.schema import as_list
from openend.studies.config import config_file
from openend.studies.kinds import KINDS
from openend.text import listed


def rebuilt(described: Description, spec: dict[str, Any]) -> Study:
    """Return the study of a spec that was read from a store, or from a file beside it."""
    if described.kind not in KINDS:
        raise damaged(described.directory.path, f"its kind of study is {described.kind!r}")
    try:
        study = KINDS[described.kind].from_spec(spec, config_file.values_in(described.out))
        same = identity(study.kind, study.spec()) == described.identity
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise damaged(described.directory.path, f"in its spec, {error}") from error
    if not same:
        raise damaged(described.directory.path, "its spec is not whole")
    return study


def open_store(directory: Path) -> tuple[Study, Store]:
    """Return the study that a directory's store describes, and that store, audited."""
    described = Description.require(directory.resolve())
    study = rebuilt(described, described.spec)
    store = Store(described, study)
    store.audit()
    return study, store


def check_metadata(store: Store) -> None:
    """Refuse a store whose labels or metadata are not those of its study."""
    if flaws := store.flaws():
        raise InputError(
            f"the metadata of {store.path} is damaged ({', '.join(flaws)}); to repair it, run "
            f"the command that began it again ({store.rerun_hint})"
        )


def with_plugin(study: Study, names: list[str], plugin: UserFile) -> Study:
    """Return the study with a plugin's functions, unless they differ from those that it had."""
    joined = study.with_functions([plugin.function(name) for name in names])
    if differences(study.spec(), joined.spec()):
        raise InputError(
            f"the plugin {plugin.path} differs from the code that the study was prepared with, in "
            f"{listed(list(dict.fromkeys(names)))} or what they use; give that plugin, or begin "
            "another directory"
        )
    return joined


def labelled(study: Any, label: str | None) -> Study:
    """Return the study with this label for its LaTeX tables, if one is given."""
    return study if label is None else dataclasses.replace(study, label=label)


def narrowed(study: Any, paths: int | None, **asked: Any) -> Study:
    """Return the study with the report that is asked for. A value of None asks for no change."""
    if paths is not None:
        paths = whole_number("paths, which must be in the store,", paths, 1, study.paths)
        study = dataclasses.replace(study, paths=paths)
    lists = {name: as_list(value) for name, value in asked.items() if value is not None}
    for name in lists.keys() - vars(study).keys():
        raise InputError(f"a study of the kind {study.kind} has no {name}; leave them out")
    checkpoints = lists.pop("checkpoints", None)
    study = dataclasses.replace(study, **lists)
    return study if checkpoints is None else study.fitted_on(checkpoints)


def as_reported(study: Any, store: Store, held: tuple[str, dict[str, Any]]) -> Any:
    """Return a store's study as some tables report it, given the kind and spec in their study.json.

    Raise ValueError if those tables cannot be from this store.
    """
    kind, spec = held
    if kind != study.kind or differences(spec, study.spec() | {CODE: spec.get(CODE, {})}):
        raise ValueError("it describes another study than the store")
    if spec["paths"] > store.paths:
        raise ValueError("it has more paths than the store")
    tables: Any = KINDS[kind].from_spec(spec, {})
    asked = {key: getattr(tables, key) for key in REPORT_KEYS if hasattr(study, key)}
    if CODE in spec:  # The tables' LaTeX label is a digest that includes it.
        asked[CODE] = spec[CODE]
    return dataclasses.replace(study, **asked)

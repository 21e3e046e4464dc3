"""A site file: how worker jobs are to be submitted."""

import dataclasses
import datetime
import re
from typing import Annotated, Any

import pydantic

from openend.errors import InputError, whole_number
from openend.schema import Config, Many, Section, Whole, parsed

_NAME = r"[\w.,:@+/-]+", "letters, digits and . , : @ + / - only"
_INTERFACE = r"\w[\w.:@-]*", "a network interface's name, such as ib0"
_FORMS = {
    "partition": _NAME,
    "account": _NAME,
    "qos": _NAME,
    "interface": _INTERFACE,
    "worker_interface": _INTERFACE,
    "memory": (r"(?i)0*[1-9]\d*(\.\d+)? ?[MGT](i?B)?", 'a size with its unit, such as "4GB"'),
    "walltime": (r"(\d+-)?\d+(:\d+){0,2}", 'a Slurm time, such as "01:30:00"'),
    "dashboard": (r"[\w.-]*:\d+", 'an address, such as "127.0.0.1:8787"'),
}
# The driver finds its jobs by name, reads their logs, and starts one task in each.
_RESERVED_LONG = ("wrap", "job-name", "output", "error", "array", "wait", "test-only", "clusters")
_RESERVED_SHORT = "JoeaWM"
MOST_WORKERS = 10_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Site:
    """Settings for worker jobs. What is None falls to the user's dask-jobqueue configuration."""

    partition: str | None = None
    account: str | None = None
    qos: str | None = None
    jobs: int | None = None
    cores: int | None = None
    memory: str | None = None
    walltime: str | None = None
    interface: str | None = None
    worker_interface: str | None = None
    setup: tuple[str, ...] = ()
    directives: tuple[str, ...] = ()
    dashboard: str | None = None
    startup_timeout: int = 600

    def __post_init__(self) -> None:
        for key, (pattern, form) in _FORMS.items():
            value = getattr(self, key)
            if value is not None and not re.fullmatch(pattern, value, re.ASCII):
                raise InputError(f"{key} must be {form}, got {value!r}")
        for key in ("jobs", "cores", "startup_timeout"):
            if getattr(self, key) is not None:
                whole_number(key, getattr(self, key), 1, MOST_WORKERS)
        for directive in self.directives:
            if not (directive.startswith("-") and directive.isprintable()):
                raise InputError(
                    'each of directives must be one line of sbatch options, such as "--exclusive", '
                    f"got {directive!r}"
                )
            for word in re.sub(r"[\"'\\]", "", directive).split():
                long = word[2:].partition("=")[0] if word.startswith("--") else ""
                # sbatch accepts any unambiguous start of a long option.
                if (long and any(name.startswith(long) for name in _RESERVED_LONG)) or (
                    word[0] == "-" and word[1:2] in tuple(_RESERVED_SHORT)
                ):
                    raise InputError(
                        f"directives cannot hold {word!r}: openend names its jobs, keeps their "
                        "logs and gives their command itself; remove it"
                    )


def _as_text(value: Any) -> Any:
    """TOML reads an unquoted 01:30:00 as a time, and 90 or an account's number as an integer."""
    return str(value) if type(value) in (int, datetime.time) else value


_Line = Annotated[str, pydantic.BeforeValidator(_as_text)]


class _Site(Section):
    """The keys of a site file."""

    partition: _Line | None = None
    account: _Line | None = None
    qos: _Line | None = None
    jobs: Whole | None = None
    cores: Whole | None = None
    memory: _Line | None = None
    walltime: _Line | None = None
    interface: str | None = None
    worker_interface: str | None = None
    setup: Many[str] | None = None
    directives: Many[str] | None = None
    dashboard: str | None = None
    startup_timeout: Whole | None = None


def read_site(config: Config | None) -> Site:
    """Return a site file's settings, completed from dask-jobqueue's configuration."""
    with parsed(config or {}, _Site) as contents:
        given: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value
            for key, value in contents
            if value not in (None, "")
        }
        return Site(**given)

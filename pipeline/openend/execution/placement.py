"""Where a study is to run."""

import dataclasses
import re
from pathlib import Path
from typing import Any

from openend.errors import InputError, whole_number
from openend.execution import launchers
from openend.execution.slurm.site import MOST_WORKERS, Site, read_site
from openend.schema import Config


@dataclasses.dataclass(frozen=True, kw_only=True)
class Placement:
    """Where a study runs: on a `cluster`, by launcher's name or address, unless on a client.

    Parts that run with no driver take a user's functions from the file `plugin`.
    """

    cluster: str = launchers.DEFAULT
    workers: int | None = None
    site: Site = dataclasses.field(default_factory=Site)
    has_site: bool = False
    client: Any = None
    plugin: Path | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            whole_number("workers", self.workers, 1, MOST_WORKERS)
        address = re.fullmatch(r"(\w+://)?\S+:\d+", str(self.cluster))
        if self.cluster not in launchers.NAMES and not address:
            raise InputError(
                f"cluster must be {', '.join(launchers.NAMES)} or a scheduler's address "
                f"such as tcp://host:8786, got {self.cluster!r}"
            )

    @classmethod
    def chosen(
        cls,
        *,
        client: Any = None,
        workers: int | None = None,
        cluster: str | None = None,
        site: Config | None = None,
    ) -> "Placement":
        """Return the placement that a user's options ask for."""
        cluster = cluster or (launchers.DEFAULT_WITH_SITE if site else launchers.DEFAULT)
        return cls(
            cluster=cluster,
            workers=workers,
            site=read_site(site),
            has_site=bool(site),
            client=client,
        )

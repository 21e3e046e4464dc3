"""What the user can say about how a file is to be read."""

import dataclasses

from openend.errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file. Each field of the first group is the command's flag of that name."""

    column: tuple[str, ...] = ()
    all_columns: bool = False
    joint: bool = False
    covariate: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    time: str | None = None
    time_format: str | None = None
    sort: bool = False
    missing: str = "error"
    missing_value: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    skip: int | None = None
    header: int | None = None
    rows: tuple[int, int | None] = (1, None)
    sheet: str | None = None
    member: str | None = None
    encoding: str | None = None
    start: str | None = None
    learn_until: str | None = None

    # Leave out a last line that lacks its line end.
    hold_unfinished: bool = False
    # The columns that a state has had, since a few new rows may not show which are meant.
    usual_column: str | None = None
    usual_times: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "column", tuple(dict.fromkeys(self.column)))
        if self.all_columns and self.column:
            raise InputError("--all-columns and --column each choose the series; give only one")
        if self.joint and not self.column:
            object.__setattr__(self, "all_columns", True)

    @property
    def by_column(self) -> bool:
        """Whether each of several columns is a series."""
        return not self.joint and (self.all_columns or len(self.column) > 1)

    @property
    def named_columns(self) -> list[str]:
        """Every column that an option names."""
        conditions = [condition.partition("=")[0] for condition in self.where]
        times = [self.time, *self.time.split(",")] if self.time else []
        return [*self.column, *self.covariate, *self.by, *conditions, *times]

    @property
    def several(self) -> bool:
        return self.by_column or bool(self.by)

    @property
    def needs_dates(self) -> str | None:
        """The first flag that was given and means nothing without dates."""
        flags = {
            "--start": self.start,
            "--learn-until": self.learn_until,
            "--sort": self.sort,
            "--time-format": self.time_format,
        }
        return next((flag for flag, value in flags.items() if value), None)

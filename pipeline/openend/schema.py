"""TOML files as people type them, checked against a schema with one clear message."""

import contextlib
import difflib
import importlib.resources
import math
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import pydantic

from openend import text
from openend.errors import InputError

MOST_BYTES = 2**24
# tomllib's time and memory grow with the square of a key's parts, and it converts any integer.
_DEEP_KEY = re.compile(r"""\.(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.){32}""")
_LONG_NUMBER = re.compile(r"(?<![\w.])\d\w{100}")
Config = str | os.PathLike[str] | Mapping[str, Any]
Item = TypeVar("Item")


def as_list(value: Any) -> Any:
    """Return a list as it is, and a single value as a list of one."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _whole(value: Any) -> Any:
    whole = (isinstance(value, float) and value.is_integer()) or hasattr(value, "__index__")
    return int(value) if whole and not isinstance(value, bool) else value


# A list, or one item standing for a list of one.
Many = Annotated[list[Item], pydantic.BeforeValidator(as_list), pydantic.Field(max_length=10_000)]
Whole = Annotated[int, pydantic.BeforeValidator(_whole)]
# JSON has no infinity, so a spec and the config that is written from it have the text "inf".
Unbounded = Annotated[float, pydantic.BeforeValidator(lambda x: math.inf if x == "inf" else x)]


class Section(pydantic.BaseModel):
    """A table of a config, which refuses keys that it does not know."""

    model_config = pydantic.ConfigDict(extra="forbid", strict=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        for key in values:
            if key not in cls.model_fields and cls.model_config["extra"] == "forbid":
                close = difflib.get_close_matches(str(key).lower(), cls.model_fields, n=1)
                guess = f"did you mean {close[0]}? " if close else ""
                raise ValueError(
                    f"unknown key {key!r}; {guess}The keys here are {', '.join(cls.model_fields)}"
                )
        return values


Schema = TypeVar("Schema", bound=Section)


@contextlib.contextmanager
def located(place: str) -> Iterator[None]:
    """Say where in a config an error arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _explained(error: Any) -> str:
    steps = [f"entry {s + 1}" if isinstance(s, int) else s for s in error["loc"]]
    place = ", ".join(steps)
    if error["type"] == "missing":
        return f"{place} is missing; add it"
    if error["type"] == "value_error":
        return f"{place}: {error['ctx']['error']}".removeprefix(": ")
    rule = error["msg"].replace("Input should", "must").partition(" or instance of")[0]
    return f"{place}: {rule}, got {str(error['input'])[:60]!r}"


def toml_values(source: str) -> dict[str, Any]:
    """Return what a TOML text holds."""
    for pattern, problem in (
        (_DEEP_KEY, "a key with over 32 dotted parts"),
        (_LONG_NUMBER, "a number with over 100 digits"),
    ):
        if found := pattern.search(source):
            line = source.count("\n", 0, found.start()) + 1
            raise InputError(f"line {line} has {problem}", "shorten it")
    try:
        return tomllib.loads(source)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(
            f"this is not valid TOML: {reason}; write key = value, with text in straight "
            "quotes and numbers such as 0.5"
        ) from None


def packaged(name: str) -> dict[str, Any]:
    """Return one of the configs that ship with the package."""
    return tomllib.loads(
        (importlib.resources.files("openend") / "data" / f"{name}.toml").read_text()
    )


@contextlib.contextmanager
def parsed(config: Config, schema: type[Schema]) -> Iterator[Schema]:
    """Yield a file's or a mapping's contents; errors in the body name the file too."""
    if isinstance(config, Mapping):
        name, source = "the config", None
    else:
        name = os.fspath(config)
        source = text.decoded(text.read_bytes(Path(name), MOST_BYTES), name)
    with located(name):
        values = config if source is None else toml_values(source)
        try:
            contents = schema.model_validate(dict(values))  # type: ignore[arg-type]
        except pydantic.ValidationError as error:
            raise InputError(_explained(error.errors()[0])) from None
        yield contents

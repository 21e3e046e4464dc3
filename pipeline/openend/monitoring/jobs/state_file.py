"""The file that holds the saved monitors of one series or of several, and its lock."""

import collections
import contextlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from openend.errors import InputError
from openend.files import PARTIAL, PathLike, write_atomically
from openend.monitoring.jobs import state
from openend.monitoring.jobs.state import FORMAT_OF_SEVERAL, Saved

ONE_SERIES = ""  # The name of the series in a state that has only one.
LOCK_WAIT = 10  # Seconds.
_BETWEEN_PARTS = " / "


def _unsaved(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot save the monitor to {path} ({error.strerror}); any earlier state is intact, so "
        "mend that or choose another file"
    )


class StateFile:
    """The saved monitors of one series or of `several`, by name. Without a path it keeps none."""

    def __init__(self, path: PathLike | None, several: bool = False) -> None:
        self.path, self.several = None if path is None else Path(path), several
        self._states: dict[str, bytes] = {}
        self._parts: dict[str, list[str]] = {}  # Of the names that could be made of others too.
        self._changed = False
        # Under the lock, a state is always drafted under this name, so none can be left for long.
        self._draft: str | None = None

    @property
    def names(self) -> list[str]:
        return list(self._states)

    def names_for(self, keys: Iterable[tuple[str, ...]]) -> list[str]:
        """Return the series' names, which join their parts. If two would share one, they quote."""
        keys = list(keys)
        counts = collections.Counter(map(_BETWEEN_PARTS.join, keys))
        given = {tuple(parts): name for name, parts in self._parts.items()}
        names = []
        for key in keys:
            name = given.get(key, _BETWEEN_PARTS.join(key))
            if key not in given and len(key) > 1 and name.count(_BETWEEN_PARTS) >= len(key):
                if counts[name] > 1 or name in self._parts:
                    name = _BETWEEN_PARTS.join(json.dumps(part, ensure_ascii=False) for part in key)
                self._parts[name] = list(key)
            names.append(name)
        return names

    @contextlib.contextmanager
    def locked(self) -> Iterator["StateFile"]:
        """Keep other runs from the file. The system frees the lock of one that is killed."""
        if not self.path:
            yield self
            return
        import filelock

        file = self.path.resolve()
        lock, self._draft = file.parent / f".{file.name}.lock", f".{file.name}{PARTIAL}"
        with contextlib.ExitStack() as stack:
            try:
                file.parent.stat()  # filelock would make a missing directory.
                stack.enter_context(filelock.FileLock(lock, LOCK_WAIT))
                (file.parent / self._draft).unlink(missing_ok=True)
            except filelock.Timeout:
                raise InputError(
                    f"another run is using {self.path}, and did not end within {LOCK_WAIT} s; "
                    "this one has taken no rows, so run it again when the other has ended. If "
                    f"there is no other, remove {lock}"
                ) from None
            except OSError as error:
                raise _unsaved(self.path, error) from error
            yield self

    def read(self, missing_ok: bool = True) -> "StateFile":
        """Read the file, if there is one, and return this object."""
        if self.path and (self.path.exists() or not missing_ok):
            with state.explained(self.path):
                contents = self.path.read_bytes()
                self._states = {ONE_SERIES: contents}
                if self.several:
                    header, arrays = state.opened(contents, FORMAT_OF_SEVERAL, self.path)
                    names = enumerate(header["series"])
                    self._states = {name: arrays[str(i)].tobytes() for i, name in names}
                    self._parts = dict(header.get("parts", {}))
        return self

    def check_is_not_of_several(self) -> None:
        """Refuse to put one series in the place of a state of several."""
        try:
            StateFile(self.path, several=True).read(missing_ok=False)
        except InputError:
            return
        raise InputError(f"{self.path} is the state of several series", "save to another file")

    def explained(self) -> contextlib.AbstractContextManager[None]:
        """Turn whatever goes wrong in restoring a series into a message."""
        assert self.path
        return state.explained(self.path)

    def load(self, name: str) -> Saved | None:
        """Return a series as it was saved, if it was."""
        if not self.path or name not in self._states:
            return None
        with self.explained():
            return state.unpacked(self._states[name], self.path)

    def put(self, name: str, contents: bytes) -> None:
        """Replace a series, for the next `write`."""
        self._states[name] = contents
        self._changed = True

    def write(self) -> None:
        """Replace the file atomically, if a monitor has been put."""
        if not (self.path and self._changed):
            return
        if self.several:
            states = enumerate(self._states.values())
            arrays = {str(i): np.frombuffer(contents, np.uint8) for i, contents in states}
            header = {"series": self.names, "parts": self._parts}
            contents = state.archive(FORMAT_OF_SEVERAL, header, arrays)
        else:
            contents = self._states[ONE_SERIES]
        try:
            write_atomically(self.path, contents, draft=self._draft, mode=0o600)
        except OSError as error:
            raise _unsaved(self.path, error) from error
        self._changed = False

"""The zarr store of a study: one chunk file for each block of paths.

Every chunk carries zarr's CRC-32C, which finds bad bytes. It does not find a sound chunk that was
copied from another study, or to another place. So a chunk counts only if it matches a checksum in
the attribute `checksums` or in a worker's journal (see `blocks`). If it has no checksum, some of
its paths are computed again.
"""

import dataclasses
import re
from collections.abc import Iterable, Iterator

import numpy as np

from openend.errors import InputError
from openend.execution import cores
from openend.execution.environment import library_versions
from openend.execution.store import metadata
from openend.execution.store.blocks import CHECKSUM, JOURNALS, Blocks, checksum
from openend.execution.store.description import FORMAT_VERSION, PLAN_FILE, Description
from openend.execution.store.directory import Directory
from openend.execution.store.recomputing import Recomputer
from openend.execution.study import CODE, Study
from openend.kernels.random import normals

READ_AHEAD_BYTES = 2**24


@dataclasses.dataclass(frozen=True)
class Survey:
    """The state of each block: the paths it should hold, and how many leading ones it does."""

    wanted: np.ndarray
    done: np.ndarray
    damaged: list[int]

    @property
    def unfinished(self) -> list[int]:
        return np.flatnonzero(self.done < self.wanted).tolist()

    @property
    def counts(self) -> dict[str, int]:
        done, damaged = int(self.done.sum()), int(self.wanted[self.damaged].sum())
        missing = int(self.wanted.sum()) - done - damaged
        return {"done": done, "missing": missing, "damaged": damaged}


class IncompleteError(InputError):
    """A store lacks paths that are asked for."""


def _files(directory: Directory, names: Iterable[str]) -> metadata.MetadataFiles:
    return {name: data for name in names if (data := directory.read(name))}


class Store:
    """A study's store. Only the holder of the directory's lock may change its metadata."""

    def __init__(self, described: Description, study: Study) -> None:
        self.described, self._study = described, study
        self.out, self.path, self.kind = described.out, described.directory.path, described.kind
        self._layout, self.spec = study.layout(), dict(described.spec)
        self.blocks = Blocks(described, self._layout)
        self.recomputer = Recomputer(described, study)
        recorded = described.attributes.get("checksums")
        self.checksums: list[str | None] = [
            entry if isinstance(entry, str) and re.fullmatch(CHECKSUM, entry) else None
            for entry in (recorded if isinstance(recorded, list) else [])
        ]
        self.resize(self.spec["paths"])

    @classmethod
    def create(cls, out: Directory, study: Study, scratch: Directory) -> "Store":
        """Build an empty store in scratch and move it into place, so none is ever half made."""
        attributes = {
            "format_version": FORMAT_VERSION,
            "kind": study.kind,
            "spec": study.spec(),
            "versions": library_versions(),
            "random_stream": normals.fingerprint(),
            "checksums": [],
        }
        layout, draft = study.layout(), scratch.make("draft")
        for name, contents in metadata.blueprint(layout, study.paths, attributes).items():
            draft.write(name, contents)
        scratch.move("draft", out, name := f"{layout.variable}.zarr")
        return cls(Description.read(out, out.child(name)), study)

    def resize(self, paths: int) -> None:
        """Make room for so many paths. `save` records it."""
        self.paths = self.spec["paths"] = paths
        count = -(-paths // self.blocks.size)
        self.checksums = (self.checksums + [None] * count)[:count]

    def flaws(self) -> list[str]:
        """Return the arrays whose metadata or labels are not what the spec implies."""
        sound = metadata.blueprint(self._layout, self.paths, self.described.attributes)
        return metadata.flawed(
            _files(self.described.directory, sound), sound, self._layout.variable
        )

    def repair(self, flaws: list[str]) -> None:
        """Write these arrays' metadata and labels afresh. `save` then mends the group's copy."""
        self.blocks.check_unchanged()
        sound = metadata.blueprint(self._layout, self.paths, self.described.attributes)
        for name, contents in sound.items():
            if name.partition("/")[0] in flaws:
                self.described.directory.write(name, contents)

    def save(self) -> None:
        """Record the size, the spec and the checksums."""
        self.blocks.check_unchanged()
        directory, variable = self.described.directory, self._layout.variable
        arrays = [variable, *(name for axis in self._layout.coordinates.values() for name in axis)]
        old = _files(directory, [*(f"{name}/{metadata.FILE}" for name in arrays), metadata.FILE])
        attributes = {"checksums": self.checksums, "spec": self.spec}
        new = metadata.revised(old, variable, self.paths, attributes)
        for name in (f"{variable}/{metadata.FILE}", metadata.FILE):
            if new[name] != old[name]:
                directory.write(name, new[name])

    def tidy(self) -> None:
        """After `save`, remove half-written files. A complete store needs no journals or plan."""
        for directory in (self.described.directory, self.blocks.directory):
            directory.remove_partials()
        if [int((entry or "0:").partition(":")[0]) for entry in self.checksums] == list(self.sizes):
            self.out.remove_tree(JOURNALS)
            self.out.remove(PLAN_FILE)

    @property
    def sizes(self) -> np.ndarray:
        """The number of paths in each block."""
        return np.minimum(self.blocks.size, self.paths - np.arange(0, self.paths, self.blocks.size))

    def _verified(self, block: int, claims: Iterable[str] = ()) -> np.ndarray | None:
        """Return the block's leading paths that are known to be right; None if it is damaged.

        The `claims` are checksums from journals. Each begins with the number of paths it covers.
        """
        values, start = self.blocks.read(block), block * self.blocks.size
        recorded, self.checksums[block] = self.checksums[block], None
        if values is None or not len(values):
            return values
        lengths = {
            claim: int(claim.partition(":")[0]) for claim in filter(None, [recorded, *claims])
        }
        known = max((n for claim, n in lengths.items() if checksum(values[:n]) == claim), default=0)
        if lengths and not known:
            self.checksums[block] = recorded  # It stays damaged until it is written again.
            return None
        if known < len(values):
            if (belongs := self.recomputer.gives_ends(start + known, values[known:])) is False:
                return None
            known = len(values) if belongs else known
        self.checksums[block] = checksum(values[:known]) if known else None
        return values[: min(known, self.paths - start)]

    def recomputes(self, block: int) -> bool | None:
        """Compute a whole block again, and tell whether it is as stored; None if it is absent."""
        values = self._verified(block, self.blocks.vouched().get(block, ()))
        if values is None or not len(values):
            return None
        return self.recomputer.gives(block * self.blocks.size, values)

    def check_code(self) -> None:
        """Refuse a user's code that does not give the first and the last block that are stored.

        That finds a change in a data file or a library, which the digests in `code` do not cover.
        """
        if CODE not in self._study.spec():
            return
        names = set(self.blocks.directory.names())
        present = [b for b in range(len(self.sizes)) if self.blocks.codec.name(b) in names]
        if False in map(self.recomputes, {*present[:1], *present[-1:]}):
            raise InputError(
                f"your code no longer gives the paths in {self.path}, which was left as it is",
                "restore the code and its data, or choose another output directory",
            )

    def audit(self) -> None:
        """Compute one stored path again.

        If it differs, the checksums may have been copied with the chunks, so all are dropped.
        """
        for block, recorded in enumerate(self.checksums):
            if recorded and (values := self._verified(block)) is not None and len(values):
                if self.recomputer.gives(block * self.blocks.size, values[:1]) is False:
                    self.checksums = [None] * len(self.checksums)
                return

    def _each_verified(self, blocks: range) -> Iterator[tuple[int, np.ndarray | None]]:
        """Yield these blocks in order. Threads read and verify some of them ahead."""
        journals = self.blocks.vouched()
        ahead = max(2, READ_AHEAD_BYTES // (self.blocks.size * self._layout.path_bytes))
        with cores.threads() as pool:
            for first in range(0, len(blocks), ahead):
                some = blocks[first : first + ahead]
                claims = [journals.get(block, ()) for block in some]
                yield from zip(some, pool.map(self._verified, some, claims), strict=True)

    def survey(self, paths: int | None = None, share: slice = slice(None)) -> Survey:
        """Verify those of the blocks in `share` that hold the first `paths` paths."""
        count = -(-(paths or self.paths) // self.blocks.size)
        wanted, done, damaged = np.zeros(count, np.int64), np.zeros(count, np.int64), []
        wanted[share] = self.sizes[:count][share]
        for block, values in self._each_verified(range(count)[share]):
            if values is None:
                damaged.append(block)
            else:
                done[block] = len(values)
        return Survey(wanted, done, damaged)

    def incomplete(self, survey: Survey) -> IncompleteError:
        counts = survey.counts
        return IncompleteError(
            f"{self.path} is incomplete: of {sum(counts.values()):,} paths, "
            f"{counts['missing']:,} are missing and {counts['damaged']:,} damaged",
            f"to finish it, run the command that began it again ({self.rerun_hint})",
        )

    def read(self, paths: int) -> Iterator[np.ndarray]:
        """Yield the first `paths` paths a block at a time; refuse a missing or damaged block."""
        size = self.blocks.size
        for block, values in self._each_verified(range(-(-paths // size))):
            count = min(size, paths - block * size)
            if values is None or len(values) < count:
                raise self.incomplete(self.survey(paths))
            yield values[:count]

    @property
    def rerun_hint(self) -> str:
        return f"openend {self.kind} ... --out {self.path.parent} --paths {self.paths}"

"""A saved monitor: a NumPy .npz archive of float arrays and a JSON header of named fields.

The format can gain fields within its version. A field that a file lacks takes its default, and one
that the reader does not know is passed over. A writer that uses a feature which would change the
results of such a reader names it in the header's `needs`, and the reader then refuses the file.
"""

import dataclasses
import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError
from openend.files import write_atomically
from openend.kernels.longrun import SigmaTracker
from openend.kernels.online import OnlineDetectors
from openend.method.cells import Cell
from openend.method.parameters import OWN, Influence
from openend.method.sigma import ESTIMATORS
from openend.monitoring import migrations
from openend.monitoring.settings import Settings, UserInfluence
from openend.monitoring.watcher import Watcher
from openend.thresholds.lookup import Origin, Threshold

FORMAT = "openend monitor"
FORMAT_VERSION = 2
# What `needs` may name.
FEATURES: frozenset[str] = frozenset({"weight", "calibration"})


class Saved(NamedTuple):
    """`source` describes the rows that the command has taken. A save from Python has none."""

    watcher: Watcher
    source: dict[str, Any] | None


class _TooNewError(Exception):
    pass


def save(watcher: Watcher, path: Path, source: dict[str, Any] | None = None) -> None:
    settings, (sums, arrays) = watcher.settings, watcher.detectors.export()
    calibration = None
    if tracker := watcher.findings.tracker:
        calibration, arrays["block_sums"] = tracker.export()
    features = {"weight": settings.cell.weight, "calibration": calibration}
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "needs": [name for name, used in features.items() if used],
        "settings": {**dataclasses.asdict(settings), "cell": settings.cell.spec()},
        "findings": watcher.findings.export(),
        "sums": sums,
        "calibration": calibration,
        "source": source,
    }
    buffer = io.BytesIO()
    members: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        **arrays,
    }
    np.savez(buffer, **members)
    try:
        write_atomically(path, buffer.getvalue())
    except OSError as error:
        raise InputError(
            f"cannot save the monitor to {path} ({error.strerror}); any earlier state is intact, "
            "so mend that or choose another file"
        ) from error


def _built(kind: Any, saved: dict[str, Any], **parts: Any) -> Any:
    """Return a dataclass from the saved fields that it knows."""
    known = {field.name for field in dataclasses.fields(kind)}
    return kind(**{name: value for name, value in {**saved, **parts}.items() if name in known})


def _settings(saved: dict[str, Any]) -> Settings:
    if saved["estimator"] not in (None, *ESTIMATORS):
        raise _TooNewError(f"uses the estimator {saved['estimator']!r}")
    threshold = saved["threshold"]
    return _built(
        Settings,
        saved,
        cell=_built(Cell, saved["cell"]),
        threshold=_built(Threshold, threshold, origin=Origin(threshold["origin"])),
        influence=_built(Influence, saved["influence"]),
        cautions=tuple(map(str, saved.get("cautions", ()))),
    )


def _read(path: Path, own: UserInfluence | None) -> Saved:
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        header = json.loads(archive["header"].tobytes())
        if header["format"] != FORMAT:
            raise ValueError("it is of another format")
        if (version := header["format_version"]) > FORMAT_VERSION:
            raise _TooNewError(f"has format version {version}")
        arrays = dict(archive)
    if version == 1:
        header = migrations.from_format_1(header, arrays)
    if unknown := set(header.get("needs", ())) - FEATURES:
        raise _TooNewError(f"uses {', '.join(map(repr, sorted(unknown)))}")
    settings = _settings(header["settings"])
    detectors = OnlineDetectors.restore(header["sums"], arrays, [settings.cell.code])
    tracker = None
    if settings.steepness:
        tracker = SigmaTracker.restore(header["calibration"], arrays["block_sums"])
    watcher = Watcher(settings, detectors, own, header["findings"], tracker)
    return Saved(watcher, header.get("source"))


def load(path: Path, own: UserInfluence | None = None) -> Saved:
    try:
        saved = _read(path, own)
    except _TooNewError as error:
        raise InputError(
            f"{path} {error}, which this openend cannot read; upgrade openend"
        ) from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read the saved monitor {path} ({error.strerror})") from error
    except (
        *(OSError, ValueError, LookupError, TypeError, EOFError, RuntimeError, OverflowError),
        *(zipfile.BadZipFile, zlib.error),
    ) as error:
        raise InputError(
            f"{path} is not a saved monitor, or is damaged ({error}); restore it from a copy, "
            "or name a new file to start afresh"
        ) from error
    influence = saved.watcher.settings.influence
    if (influence.parameter == OWN) != bool(own):
        remedy = "leave influence out" if own else "pass it to Monitor.load as influence"
        raise InputError(f"{path} monitors the {influence}; {remedy}")
    return saved

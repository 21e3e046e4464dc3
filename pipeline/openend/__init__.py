"""Open-end sequential change-point monitoring, after Holmes and Kojadinovic (2021).

The names in `__all__` are the public interface; the modules behind them may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from openend.errors import InputError, OpenendWarning, RunError
from openend.version import __version__

if TYPE_CHECKING:
    from openend.api import fit, load, run_experiment, run_limits, run_quantiles
    from openend.method.changes.change import Change, Movement
    from openend.method.sigma.andrews import long_run_variance
    from openend.monitoring.api import MonitorResult, detectors, monitor, watch
    from openend.monitoring.many import monitor_many, watch_many
    from openend.monitoring.streams import Monitor, Watch
    from openend.thresholds.lookup import critical_value

__all__ = [
    "Change",
    "InputError",
    "Monitor",
    "MonitorResult",
    "Movement",
    "OpenendWarning",
    "RunError",
    "Watch",
    "__version__",
    "critical_value",
    "detectors",
    "fit",
    "load",
    "long_run_variance",
    "monitor",
    "monitor_many",
    "run_experiment",
    "run_limits",
    "run_quantiles",
    "watch",
    "watch_many",
]

# Imported on first use, so that someone who only monitors never loads Dask, zarr or matplotlib.
_MODULES = {
    "api": ("fit", "load", "run_experiment", "run_limits", "run_quantiles"),
    "monitoring.api": ("MonitorResult", "detectors", "monitor", "watch"),
    "monitoring.many": ("monitor_many", "watch_many"),
    "monitoring.streams": ("Monitor", "Watch"),
    "method.changes.change": ("Change", "Movement"),
    "thresholds.lookup": ("critical_value",),
    "method.sigma.andrews": ("long_run_variance",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"openend.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'openend' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

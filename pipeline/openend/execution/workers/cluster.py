"""The Dask cluster that a run starts for itself: a scheduler here, and workers anywhere."""

import abc
import contextlib
import logging
import socket
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import dask
import psutil
from distributed import Client, Scheduler, SpecCluster
from distributed.comm import get_address_host_port

from openend.errors import InputError
from openend.execution.run import Attended, Run
from openend.execution.store.lock import SCRATCH
from openend.execution.workers.dispatch import dispatcher
from openend.execution.workers.fleet import Fleet, Roster
from openend.execution.workers.keys import Keys
from openend.execution.workers.units import Units

log = logging.getLogger("openend")

DASK_SETTINGS: dict[str, Any] = {
    # A task waits at the scheduler for the first free thread, and not behind another task.
    "distributed.scheduler.worker-saturation": 1.0,
    # Dask's watch over its own speed costs the driver time.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
}


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask's own reports: the driver says what matters about lost workers itself."""
    # Dask gives the two children here levels of their own.
    names = "distributed", "distributed.client", "tornado", "tornado.application", "asyncio"
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="distributed")
        try:
            for logger in loggers:
                logger.setLevel(logging.CRITICAL + 1)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def close(part: Any) -> None:
    """Close a Dask client or scheduler, whatever state it is in."""
    # The blocks are on disk by now, and a part that will not close must not hide the outcome.
    with contextlib.suppress(Exception):
        part.close(timeout=10)


class _Scheduler(Scheduler):
    """A scheduler that knows where it can be reached, also if it listens on every network.

    Dask would give the address of the default route, or else of the host's name.
    """

    @property
    def addresses(self) -> list[str]:
        host, port = get_address_host_port(self.listen_address)
        if host != "0.0.0.0":
            return [self.address]
        own = (each for of_interface in psutil.net_if_addrs().values() for each in of_interface)
        hosts = ["127.0.0.1", *(each.address for each in own if each.family == socket.AF_INET)]
        return [f"tls://{host}:{port}" for host in dict.fromkeys(hosts)]

    @property
    def external_address(self) -> str:
        """The address at which Dask's cluster object connects to the scheduler."""
        return self.addresses[0]


class OwnCluster(Attended):
    """A launcher that says how to start workers, and leaves the rest to Dask."""

    @property
    def keys(self) -> Keys:
        return Keys(self.out / SCRATCH)

    def network(self) -> dict[str, Any]:
        """Return the scheduler's options that say where it listens."""
        return {"host": "127.0.0.1"}

    @abc.abstractmethod
    def units(self, run: Run, address: str) -> Units:
        """Return what starts workers for the scheduler at an address, or at several with commas."""

    @contextlib.contextmanager
    def workers(self, run: Run) -> Iterator[Callable[[], None]]:
        site, network = self.placement.site, self.network()
        security, roster = self.keys.create(run.claim.scratch), Roster()
        dashboard = site.dashboard or network.get("dashboard_address")
        options = {
            "port": 0,
            **network,
            "protocol": "tls",
            "security": security,
            "plugins": [roster],
        }
        # A scheduler always opens an HTTP port; unless asked for, it is on loopback.
        options.update(dashboard=bool(dashboard), dashboard_address=dashboard or "127.0.0.1:0")
        settings = dict(DASK_SETTINGS)
        if not dashboard:
            settings["distributed.scheduler.http.routes"] = []
        with quiet_dask(), dask.config.set(settings), contextlib.ExitStack() as stack:
            try:
                cluster: Any = SpecCluster(
                    scheduler={"cls": _Scheduler, "options": options},
                    security=security,
                    silence_logs=False,
                )
            except (ValueError, RuntimeError) as error:
                raise InputError(f"cannot start Dask's scheduler: {error}") from error
            stack.callback(close, cluster)
            units = self.units(run, ",".join(cluster.scheduler.addresses))
            stack.callback(units.close)
            fleet = Fleet(units, roster, site.startup_timeout)
            stack.callback(fleet.close)
            client = Client(cluster.scheduler_address, security=security, set_as_default=False)
            stack.callback(close, client)
            if dashboard:
                log.info("Dask's dashboard: %s", cluster.dashboard_link)
            yield dispatcher(client, fleet, run)

"""Choosing, starting and closing the Dask cluster of a run."""

import contextlib
import dataclasses
import logging
import math
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, SpecCluster

from openend.errors import InputError
from openend.execution import processes, slurm_jobs
from openend.execution.fleet import Fleet, Keys, Launcher, Roster
from openend.execution.lock import SCRATCH
from openend.execution.site import Placement
from openend.execution.slurm_commands import controller_answers

log = logging.getLogger("openend")

LOGS = "worker-logs"


def resolve(placement: Placement) -> Placement:
    """Replace `auto` by the cluster that it means here."""
    if placement.cluster != "auto" or placement.client:
        return placement
    if "SLURM_JOB_ID" in os.environ:
        several = os.environ.get("SLURM_JOB_NUM_NODES", "1") != "1"
        cluster, found = "allocation" if several else "local", "Inside a Slurm job"
    elif controller_answers():
        cluster, found = "slurm", "Found Slurm"
    else:
        cluster, found = "local", "No Slurm controller answers"
    log.info("%s: using --cluster %s.", found, cluster)
    return dataclasses.replace(placement, cluster=cluster)


def job_plan(placement: Placement, out: Path) -> slurm_jobs.JobPlan:
    keys = Keys(out / SCRATCH)
    return slurm_jobs.JobPlan(placement.site, placement.workers, out, keys, out / LOGS)


def check_usable(placement: Placement, out: Path) -> None:
    """Refuse, before anything is written, a cluster that cannot work."""
    if placement.client or placement.cluster not in ("slurm", "allocation"):
        return
    if placement.cluster == "allocation":
        processes.granted_cores()
    elif controller_answers():
        plan = job_plan(placement, out)
        plan.submit(plan.script(), "--test-only")
    else:
        raise InputError(
            "no Slurm controller answers `scontrol ping`; run on a login node, "
            "or use --cluster local"
        )


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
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


def _scheduler_options(placement: Placement) -> dict[str, Any]:
    site = placement.site
    options: dict[str, Any] = {"host": "127.0.0.1"}
    if placement.cluster != "local":
        options = dict(slurm_jobs.configured("scheduler-options") or {})
        if site.interface or "host" not in options:
            options.pop("host", None)
            interface = options.get("interface") or slurm_jobs.configured("interface")
            options["interface"] = site.interface or interface
    dashboard = site.dashboard or options.get("dashboard_address")
    # A scheduler always opens an HTTP port; unless asked for, it is on loopback.
    options.update(dashboard=bool(dashboard), dashboard_address=dashboard or "127.0.0.1:0")
    return {"port": 0, **options, "protocol": "tls"}


def _limited(nodes: list[tuple[str, int]], workers: int) -> list[tuple[str, int]]:
    """Take cores from the nodes in order, until there are enough."""
    taken = []
    for node, cores in nodes:
        if workers > 0:
            taken.append((node, min(cores, workers)))
        workers -= cores
    return taken


def _launcher(placement: Placement, cluster: Any, out: Path, blocks: int) -> Launcher:
    keys, address = Keys(out / SCRATCH), cluster.scheduler_address
    if placement.cluster == "slurm":
        plan = job_plan(placement, out)
        jobs = min(plan.jobs, math.ceil(blocks / plan.cores))
        log.info("Submitting worker jobs to Slurm: %d, with %d cores each.", jobs, plan.cores)
        return slurm_jobs.Jobs(plan, cluster, jobs)
    if placement.cluster == "allocation":
        nodes = _limited(processes.granted_cores(), min(placement.workers or blocks, blocks))
        log.info("Starting workers: %s.", ", ".join(f"{count} on {node}" for node, count in nodes))
        interface = placement.site.interface or slurm_jobs.configured("interface")
        return processes.allocation_workers(address, keys, nodes, interface, out / LOGS)
    count = min(placement.workers or processes.usable_cores(), blocks)
    if "SLURM_JOB_ID" in os.environ:
        count = min(count, processes.usable_cores())
    log.info("Starting local workers: %d.", count)
    return processes.local_workers(address, keys, count)


@contextlib.contextmanager
def _own_cluster(placement: Placement, out: Path, blocks: int) -> Iterator[tuple[Client, Fleet]]:
    security, roster = Keys(out / SCRATCH).create(), Roster()
    options = {**_scheduler_options(placement), "security": security, "plugins": [roster]}
    settings: dict[str, Any] = {"distributed.worker.profile.enabled": False}
    if not options["dashboard"]:
        settings["distributed.scheduler.http.routes"] = []
    common = {"security": security, "silence_logs": False}
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(settings))
        cluster: SpecCluster
        try:
            if placement.cluster == "slurm":
                plan = job_plan(placement, out)
                cluster = slurm_jobs.start_cluster(plan, scheduler_options=options, **common)
            else:
                cluster = SpecCluster(scheduler={"cls": Scheduler, "options": options}, **common)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"cannot start Dask's scheduler: {error}") from error
        stack.callback(_close, cluster)
        launcher = _launcher(placement, cluster, out, blocks)
        stack.callback(launcher.close)
        client = Client(cluster.scheduler_address, security=security, set_as_default=False)
        stack.callback(_close, client)
        if options["dashboard"]:
            log.info("Dask's dashboard: %s", cluster.dashboard_link)
        yield client, Fleet(launcher, roster, placement.site.startup_timeout)


def _close(part: Any) -> None:
    # The blocks are on disk by now, and a part that will not close must not hide the outcome.
    with contextlib.suppress(Exception):
        part.close(timeout=10)


@contextlib.contextmanager
def connect(placement: Placement, out: Path, blocks: int) -> Iterator[tuple[Client, Fleet | None]]:
    """Yield a client, and the fleet if the workers are ours. Close only what was opened here."""
    if placement.client:
        yield placement.client, None
    elif placement.cluster in ("local", "slurm", "allocation"):
        with _quiet_dask(), _own_cluster(placement, out, blocks) as connection:
            yield connection
    else:
        with _quiet_dask():
            try:
                client = Client(placement.cluster, timeout=10, set_as_default=False)
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise InputError(
                    f"cannot reach a Dask scheduler at {placement.cluster} ({error}); "
                    "check the address, and Dask's TLS settings if it needs keys"
                ) from error
            try:
                yield client, None
            finally:
                _close(client)

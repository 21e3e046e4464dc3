"""The limits that `ulimit` puts on this process. Nothing heavy is imported here."""

import contextlib
import logging
import os
import resource
from collections.abc import Iterator

from openend.errors import InputError, RunError

log = logging.getLogger("openend")

# Libraries and threads reserve far more address space than they use. Under the first figure a run
# cannot start; under the second the limit is the likely cause of any failure.
LEAST_ADDRESS_SPACE, AMPLE_ADDRESS_SPACE = 2**30, 2**32
# A worker's stream, its calls to the scheduler and its nanny's; and the driver's own files.
_FILES_A_WORKER, _SPARE_FILES = 3, 32


@contextlib.contextmanager
def explain_address_space() -> Iterator[None]:
    """Name `ulimit -v` as the cause, where libraries would blame certificates or threads."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY or limit >= AMPLE_ADDRESS_SPACE:
        yield
        return
    advice = (
        f"`ulimit -v` allows only {limit // 2**20:,} MiB of address space; raise it to "
        f"{AMPLE_ADDRESS_SPACE // 2**10}, or run in a job"
    )
    if limit < LEAST_ADDRESS_SPACE:
        raise InputError(advice)
    try:
        yield
    except InputError as error:
        if not isinstance(error.__cause__, RuntimeError):
            raise
        raise RunError(f"{error}. The likely cause is that {advice}") from error
    except Exception as error:
        raise RunError(f"the run failed ({error!r:.200}), most likely because {advice}") from error


def workers_within_file_limit(wanted: int) -> int:
    """Raise the limit on open files as far as allowed, and return how many workers then fit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    reserved = len(os.listdir("/dev/fd")) + _SPARE_FILES
    needed = reserved + _FILES_A_WORKER * wanted
    if soft == resource.RLIM_INFINITY or soft >= 2 * needed:
        return wanted
    limit = 2 * needed if hard == resource.RLIM_INFINITY else min(2 * needed, hard)
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
    fitting = max(1, (limit - reserved) // _FILES_A_WORKER)
    if fitting < wanted:
        log.warning("`ulimit -Hn` allows %d open files: using only %d workers.", limit, fitting)
    return min(wanted, fitting)

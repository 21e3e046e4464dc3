"""A Dask cluster that the user runs, which is left running."""

import contextlib
from collections.abc import Callable, Iterator

from distributed import Client

from openend.errors import InputError
from openend.execution.run import Attended, Run
from openend.execution.workers.cluster import close, quiet_dask
from openend.execution.workers.dispatch import dispatcher


class ExternalCluster(Attended):
    """Workers that someone else has started, reached by a client or an address."""

    @contextlib.contextmanager
    def workers(self, run: Run) -> Iterator[Callable[[], None]]:
        if self.placement.client:
            yield dispatcher(self.placement.client, None, run)
            return
        address = self.placement.cluster
        with quiet_dask():
            try:
                client = Client(address, timeout=10, set_as_default=False)
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise InputError(
                    f"cannot reach a Dask scheduler at {address} ({error}); "
                    "check the address, and Dask's TLS settings if it needs keys"
                ) from error
            try:
                yield dispatcher(client, None, run)
            finally:
                close(client)

"""A worker on another node. It finds a route to the driver, and then runs Dask's worker command.

A driver may have several networks, of which the nodes reach only some. So the first argument lists
all its addresses, with commas between them.
"""

import contextlib
import queue
import socket
import ssl
import sys
import threading
from urllib.parse import urlsplit

import psutil

from openend.execution.workers.main import main
from openend.execution.workers.units import NO_ROUTE

PATIENCE_SECONDS = 30


def _answers(address: str, context: ssl.SSLContext) -> bool:
    """Tell whether this run's driver is at an address. No one else has its certificate."""
    parts = urlsplit(address)
    with (
        contextlib.suppress(OSError),
        socket.create_connection((parts.hostname, parts.port or 0), PATIENCE_SECONDS) as plain,
        context.wrap_socket(plain),
    ):
        return True
    return False


def _first_to_answer(addresses: list[str], context: ssl.SSLContext) -> str | None:
    """Try all at once, since a firewall may leave one unanswered for long."""
    answers: queue.SimpleQueue[str | None] = queue.SimpleQueue()

    def ask(address: str) -> None:
        answers.put(address if _answers(address, context) else None)

    for address in addresses:
        threading.Thread(target=ask, args=[address], daemon=True).start()
    return next(filter(None, (answers.get() for _ in addresses)), None)


def _route(addresses: list[str], certificate: str, key: str) -> str:
    try:
        context = ssl.create_default_context(cafile=certificate)
        context.load_cert_chain(certificate, key)
    except OSError:  # Dask's command will name the file that it cannot read.
        return addresses[0]
    context.check_hostname = False
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # The certificate is its own authority.
    loopback = [address for address in addresses if "//127." in address]
    others = [address for address in addresses if address not in loopback]
    if found := _first_to_answer(loopback, context) or _first_to_answer(others, context):
        return found
    sys.exit(
        f"{NO_ROUTE} at {' or '.join(others or loopback)} from {socket.gethostname()}; in the site "
        "file, set `interface` to one of the driver's that the nodes reach, or use --cluster "
        "array, which needs no connection"
    )


def _with_route(arguments: list[str]) -> list[str]:
    """Return Dask's arguments, with one address, and without an interface that this node lacks."""

    def value(flag: str) -> str:
        return arguments[arguments.index(flag) + 1]

    addresses, *options = arguments
    if "--interface" in options and value("--interface") not in psutil.net_if_addrs():
        print(f"This node has no interface {value('--interface')}; using the route to the driver.")
        place = options.index("--interface")
        del options[place : place + 2]
    return [_route(addresses.split(","), value("--tls-cert"), value("--tls-key")), *options]


if __name__ == "__main__":
    main(_with_route(sys.argv[1:]))

"""Serves the page, with Waitress."""

import logging
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from daq.common.errors import DaqError
from daq.common.extras import extra
from daq.views.web.app import Page

_THREADS = 12  # so that the status is still answered while several years are being added up
_LARGEST_BODY = 1024  # bytes; no route takes one
_STOP_CHECK_S = 0.1
_MOST_CONNECTIONS = 200  # each may also hold a file open, and a process may have only 1024 of both
_SPARE_CONNECTIONS = 50  # beyond those, before Waitress lets no more in


@contextmanager
def serving(page: Page, host: str, port: int) -> Iterator[str]:
    """Serve the page from a thread while the context lasts, and give its URL. Port 0 is any free one."""
    waitress = extra("web", "waitress")
    sockets: dict[int, object] = {}
    logging.getLogger("waitress").setLevel(logging.ERROR)
    try:
        server = waitress.create_server(
            page.app,
            sockets,
            host=host,
            port=port,
            threads=_THREADS,
            max_request_body_size=_LARGEST_BODY,
            connection_limit=_MOST_CONNECTIONS + _SPARE_CONNECTIONS,
        )
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DaqError(
            f"Cannot listen on {host}, port {port}: {cause}. Choose another with --port or --host."
        ) from None
    stopped = threading.Event()
    loop = extra("web", "waitress.wasyncore")

    def serve() -> None:
        while not stopped.is_set():
            loop.loop(_STOP_CHECK_S, map=sockets, count=1)
            _make_room(sockets.values())

    thread = threading.Thread(target=serve, name="web", daemon=True)
    thread.start()
    try:
        yield _url(server, host)
    finally:
        stopped.set()
        thread.join()
        server.task_dispatcher.shutdown(timeout=1)
        loop.close_all(sockets)


def _make_room(sockets: Collection[Any]) -> None:
    """Close the connections that have been quiet longest if there are too many, so that a new one always gets in."""
    surplus = len(sockets) - _MOST_CONNECTIONS
    if surplus <= 0:
        return
    connections = [one for one in sockets if hasattr(one, "last_activity")]  # the others listen, or wake the loop
    unserved = [connection for connection in connections if not connection.requests]
    for connection in sorted(unserved, key=lambda connection: connection.last_activity)[:surplus]:
        connection.handle_close()


def _url(server: Any, host: str) -> str:
    if hasattr(server, "effective_port"):
        port = server.effective_port
    else:  # the name has several addresses
        _, port = server.effective_listen[0]
    is_ipv6 = ":" in host
    return f"http://[{host}]:{port}/" if is_ipv6 else f"http://{host}:{port}/"

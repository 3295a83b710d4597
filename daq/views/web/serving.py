"""Serves the page, with Waitress."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from daq.common.errors import DaqError
from daq.common.extras import extra
from daq.views.web.app import Page


@contextmanager
def serving(page: Page, host: str, port: int) -> Iterator[str]:
    """Gives the page's URL. Port 0 is any free one."""
    waitress, sockets = extra("web", "waitress"), dict[int, object]()
    extra("web", "plotly")
    logging.getLogger("waitress").setLevel(logging.ERROR)
    try:
        server = waitress.create_server(page.app, sockets, host=host, port=port, threads=6, max_request_body_size=1024)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DaqError(
            f"Cannot listen on {host}, port {port}: {cause}. Choose another with --port or --host."
        ) from None
    stopped = threading.Event()
    loop = extra("web", "waitress.wasyncore")

    def serve() -> None:
        while not stopped.is_set():
            loop.loop(0.1, map=sockets, count=1)

    (thread := threading.Thread(target=serve, name="web", daemon=True)).start()
    try:
        port = getattr(server, "effective_port", None) or server.effective_listen[0][1]
        yield f"http://{f'[{host}]' if ':' in host else host}:{port}/"
    finally:
        stopped.set()
        thread.join()
        server.task_dispatcher.shutdown(timeout=1)
        loop.close_all(sockets)

"""Servers without the habits of hardware, for tests that run many scans or that bring their own timing."""

from functools import partial

from drivers.simulators import servers
from drivers.simulators.habits import INSTANT

PtyServer = partial(servers.PtyServer, habits=INSTANT)
TcpServer = partial(servers.TcpServer, habits=INSTANT)

"""The log never holds up the station."""

import fcntl
import os
import subprocess

from drivers.simulators.servers import TcpServer
from tests.daemon.support import counting, station_on
from tests.support import DAQ, export


def test_the_daemon_records_and_ends_while_nothing_takes_its_log():
    unread, full = os.pipe()
    os.write(full, bytes(fcntl.fcntl(full, fcntl.F_GETPIPE_SZ)))
    with TcpServer([counting(tcp=True)]) as bus:
        station_on(box={"port": bus.port})
        subprocess.run([*DAQ, "run", "--for", "1s"], stderr=full, timeout=60, check=True)
    os.close(unread)
    os.close(full)
    assert export("--every", "sample").box.count() >= 3

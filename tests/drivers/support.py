"""What the drivers' tests share."""

from drivers.simulators.servers import Instrument
from tests.instant import PtyServer
from tests.support import driver


def poll_once(name, instrument, inputs, timeout=2, **keys):
    """Put the instrument on a serial port, and poll it with the driver `name`."""
    with PtyServer([instrument]) as server, driver(name, inputs, port=server.port, **keys) as device:
        return device.poll(timeout)


def values(samples):
    return [sample.value for sample in samples]


def faults(samples):
    return [sample.fault for sample in samples]


class Listener(Instrument):
    """Notes what is sent on a bus, and says nothing."""

    def __init__(self):
        self.heard = []

    def answer(self, heard):
        self.heard.append(bytes(heard))
        heard.clear()
        return b""

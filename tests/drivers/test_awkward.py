"""Each driver, through the real bus, against random mixtures of the habits of hardware. No value is ever wrong.

Each input has a value of its own in each scan, so a reply that lands in another channel or a later scan shows.
The trials run on the real clock, and side by side, since they mostly wait.
"""

import math
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from daq.acquire.bus import Bus, devices_by_bus
from daq.common.clock import SystemClock
from daq.station.load import load_station
from daq.store.samples import Scan
from drivers.modbus.registers import Register
from drivers.simulators.board import Board
from drivers.simulators.dcon import DconModule
from drivers.simulators.habits import Habits
from drivers.simulators.modbus import ModbusDevice
from drivers.simulators.scpi import Keysight
from drivers.simulators.servers import PtyServer, TcpServer
from tests.support import write_station

LINKS = [
    "modbus serial",
    "modbus rtu",
    "modbus tcp",
    "dcon serial",
    "dcon tcp",
    "dcon+modbus serial",
    "scpi serial",
    "scpi tcp",
    "serial-line serial",
    "serial-line tcp",
]
TIMEOUT_S = 0.3
INTERVAL_S = 0.25
RANGE_500_MV = 0x03
STEP = 0.1  # by which every value rises with each poll
STEPS = 200  # after which it starts again
LONGEST_RECOVERY_S = 90  # behind a gateway, a device that was silent is tried only once a minute
BOOT_MESSAGES = [b"\x00", b"\xff\xfe\x00", b"Boot 2.1\r\n", b"Found 3 sensors\r\n", Board.boot_message]


def random_habits(dice):
    return Habits(
        reply_s=dice.choice([0, 0.005, 0.02, 0.08, 0.15]),
        baudrate=dice.choice([9600, 19200, 115200]),
        chunk_s=dice.choice([0, 0.016, 0.016]),
        stall_share=dice.choice([0, 0.05, 0.15]),
        stall_s=TIMEOUT_S * dice.uniform(0.5, 4),
        queues=dice.random() < 0.8,
        deaf_s=dice.choice([0, 0, 0.01, 0.025]),
        boots=True,
        seed=dice.getrandbits(32),
    )


class Trial:
    """One bus of awkward instruments, which sometimes lose their power."""

    def __init__(self, link, seed):
        self.name = f"{link} {seed}"
        self.dice = random.Random(self.name)
        self.habits = random_habits(self.dice)
        drivers, self.scheme = link.split()
        self.devices, self.channels, self.bases, self.instruments = {}, {}, {}, []
        self.given = {}  # by channel: the values that it gave during the present poll
        self.wrong, self.unread = [], set()
        self.polls = 0
        self.prints_unasked = drivers == "serial-line" and self.dice.random() < 0.5
        names = drivers.split("+")
        if drivers in ("modbus", "dcon"):
            names *= self.dice.choice([1, 2])
        for address, name in enumerate(names, start=1):
            self.add_device(name, address)

    def add_device(self, driver, address):
        device = f"d{address}"
        keys = {}

        def signal(source):
            channel = f"c{len(self.channels)}"
            self.bases[channel] = 30 * (len(self.channels) + 1)
            self.channels[channel] = {"device": device, "input": source, "quantity": "other"}
            self.given[channel] = set()
            return lambda: self.give(channel)

        if driver == "modbus":  # far apart, so that three requests have replies of the same shape
            sources = [{"register": number, "type": "int16", "scale": STEP} for number in (0, 1000, 2000)]
            signals = {Register(**source): signal(source) for source in sources}
            instrument = ModbusDevice(address, signals, tcp=self.scheme == "tcp")
            keys["address"] = address
        elif driver == "dcon":
            inputs = {number: (RANGE_500_MV, signal(number)) for number in range(3)}
            instrument = DconModule(inputs, address, checksum=self.dice.random() < 0.3)
            keys["address"] = address
        elif driver == "scpi":
            instrument = Keysight({number: signal(number) for number in (101, 102, 103)})
        else:
            keys = {"startup": "1s"} | ({} if self.prints_unasked else {"request": "?"})
            fields = self.dice.choice([(0, 1, 2), ("a", "b", "c")])
            instrument = Board({field: signal(field) for field in fields}, keys.get("request", "").encode())
        if (driver, self.scheme) != ("modbus", "tcp"):
            instrument.boot_message = self.dice.choice(BOOT_MESSAGES)
        self.instruments.append(instrument)
        self.devices[device] = {"driver": driver, "timeout": f"{TIMEOUT_S}s"} | keys

    def give(self, channel):
        value = round(self.bases[channel] + self.polls % STEPS * STEP, 1)
        self.given[channel].add(value)
        return value

    def judge(self, reports):
        for scan in reports:
            if not isinstance(scan, Scan):
                continue
            for (channel, _), value in zip(scan.layout.columns, scan.values, strict=True):
                if math.isnan(value):
                    continue
                self.unread.discard(channel)
                if round(value, 3) not in self.given[channel]:
                    self.wrong.append(f"{channel} is {value:g}, not one of {sorted(self.given[channel])}")
        self.polls += 1
        if "serial-line" not in self.name:  # a line says neither what it answers nor when it was printed
            self.given = {channel: set() for channel in self.channels}

    def run(self, trouble_s, recovers):
        """Return what went wrong. If it `recovers`, the instruments then become quick, and each must be read."""
        if self.scheme == "serial":
            server = PtyServer(self.instruments, habits=self.habits)
        else:
            server = TcpServer(self.instruments, self.scheme, habits=self.habits)
        with server:
            file = write_station(
                f"{self.name}.toml",
                {"sample_interval": f"{INTERVAL_S}s"},
                devices={name: keys | {"port": server.port} for name, keys in self.devices.items()},
                channels=self.channels,
            )
            clock = SystemClock()
            [devices] = devices_by_bus(load_station(file), clock).values()
            self.poll(Bus(devices, clock), server, clock, trouble_s, recovers)
        faults = self.wrong
        if self.unread:
            faults.append(f"{sorted(self.unread)} stay unread: {[device.health.message for device in devices]}")
        return f"{self.name}: {faults[:3]} with {self.habits}" if faults else ""

    def poll(self, bus, server, clock, trouble_s, recovers):
        calm_at = clock.monotonic() + trouble_s
        is_calm = False
        is_over = threading.Event()

        def deliver(reports):
            nonlocal is_calm
            self.judge(reports)
            if not is_calm and clock.monotonic() >= calm_at:
                is_calm = True
                server.habits = Habits(deaf_s=self.habits.deaf_s)
                self.unread = set(self.channels) if recovers else set()
            if is_calm and (not self.unread or clock.monotonic() > calm_at + LONGEST_RECOVERY_S):
                bus.stop()

        def tick():
            while not is_over.wait(INTERVAL_S):
                for instrument in self.instruments:
                    instrument.powered = is_calm or self.dice.random() > 0.04
                server.tick()

        ticker = threading.Thread(target=tick)
        ticker.start()
        try:
            while not bus.is_stopped:
                is_over.wait(bus.next_slot(now := clock.now()) - now)
                bus.poll_due(deliver)
        finally:
            is_over.set()
            ticker.join()
            bus.close()


def faults_in(seeds, trouble_s, recovers=True):
    trials = [Trial(link, seed) for link in LINKS for seed in seeds]
    with ThreadPoolExecutor(len(trials)) as threads:
        return "\n".join(filter(None, threads.map(lambda trial: trial.run(trouble_s, recovers), trials)))


def test_no_value_is_wrong():
    faults = faults_in(range(2), trouble_s=4, recovers=False)  # backing off takes long
    assert not faults, faults


def test_a_deaf_instrument_that_needs_many_requests_to_be_set_up_is_read():
    trial = Trial("scpi tcp", seed=0)
    trial.habits = Habits(deaf_s=0.025)
    assert not trial.run(trouble_s=0, recovers=True)


@pytest.mark.long
@pytest.mark.parametrize("first_seed", range(2, 32, 6))
def test_no_value_is_wrong_in_many_mixtures(first_seed):
    faults = faults_in(range(first_seed, first_seed + 6), trouble_s=25)
    assert not faults, faults

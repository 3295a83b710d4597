"""Serves simulators for a station's devices, and writes a copy of its file that points at them."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

import tomli_w

from daq.common.clock import Clock
from daq.common.errors import InputError
from daq.common.system import HAS_PTYS
from daq.simulation.faults import DEVICE_FAULTS
from daq.simulation.instruments import Wiring, World, simulator_for
from daq.station.channels import Channel
from daq.station.load import load_station
from daq.station.station import Device, Station
from drivers.common import schema
from drivers.common.ports import PortSettings
from drivers.modbus.driver import ModbusSettings
from drivers.simulators.faults import WIRE_FAULTS, Faulty
from drivers.simulators.files import FileInstrument
from drivers.simulators.habits import INSTANT, NETWORK, SERIAL, SERIAL_SERVER, Habits
from drivers.simulators.modbus import ModbusDevice, SmpPyranometer
from drivers.simulators.servers import Instrument, PtyServer, Server, TcpServer

_MARK = "# Written by solardaq for its simulators. Edit the original, not this copy.\n"
_UNPLUGGED_S = 15  # and then plugged in for as long
_GLITCH_EVERY_S = 10
_DEAF_S = 0.025


class Rig:
    """Simulates a station's devices while it is entered. Its `station` is the copy that points at them.

    The copy has its own database in `folder`, so real data and real ports are never touched.
    The instruments take their time as hardware does, unless they are `instant`.
    """

    def __init__(
        self, original: Station, folder: Path, world: World, clock: Clock, ptys: bool = HAS_PTYS, instant: bool = False
    ) -> None:
        self._original = original
        self._folder = folder.absolute()
        self._ptys = ptys
        self._is_instant = instant
        self.clock = clock
        self.instruments: dict[str, Instrument | FileInstrument] = {}  # by device, as are the next three
        self.wires: dict[str, Faulty] = {}  # of those that are not read through files
        self.servers: dict[str, Server] = {}
        self.ports: dict[str, str] = {}  # a port, a URL or a path
        self._station: Station | None = None
        self._open_servers = ExitStack()
        self._unplugged: list[Server] = []
        self._rescaling: list[SmpPyranometer] = []
        for name, device in original.devices.items():
            wiring = Wiring(station=original, device=device, world=world, now=self._now, folder=self._folder)
            instrument = simulator_for(device).build(device.settings, wiring)
            self.instruments[name] = instrument
            if isinstance(instrument, Instrument):
                self.wires[name] = Faulty(instrument)

    @property
    def station(self) -> Station:
        assert self._station, "The rig has not been entered."
        return self._station

    def _now(self) -> float:
        return self.clock.now()  # `clock` may be replaced

    def __enter__(self) -> Self:
        file = self._folder / "station.toml"
        if file.exists() and (file.samefile(self._original.file) or not file.read_bytes().startswith(_MARK.encode())):
            raise InputError(f"{file} exists and would be overwritten. Choose another folder with --dir.")
        self._folder.mkdir(parents=True, exist_ok=True)
        buses = defaultdict(list)
        for device in self._original.devices.values():
            buses[device.bus].append(device)
        with ExitStack() as servers, schema.open_toml(self._original.file) as document:
            for number, devices in enumerate(buses.values()):
                self._serve(servers, devices, self._folder / f"tty{number}")
            with self.hurrying():  # so that the first lines are there when the port is opened
                self.tick()
            self._redirect(document)
            file.write_bytes((_MARK + tomli_w.dumps(document)).encode())
            self._station = load_station(file)
            self._open_servers = servers.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._open_servers.close()

    @contextmanager
    def hurrying(self) -> Iterator[None]:
        """Have the instruments answer at once for a while, as a clock that runs faster than the real one needs."""
        usual = {server: server.habits for server in self.servers.values()}
        for server in usual:
            server.habits = INSTANT
        try:
            yield
        finally:
            for server, habits in usual.items():
                server.habits = habits

    def inject(self, faults: Sequence[tuple[str, str]]) -> None:
        """Start those of the faults, each a kind and its target, that are a device's. A `FaultyWorld` has the rest."""
        for kind, target in faults:
            if kind == "glitch":
                self._add_glitches(self._original.channels[target])
            elif kind in DEVICE_FAULTS:
                self._add_device_fault(kind, target)

    def _add_device_fault(self, kind: str, name: str) -> None:
        if name not in self.wires:
            raise InputError(f"Device {name} is read through files, so it cannot have the fault {kind}.")
        instrument = self.instruments[name]
        if kind in WIRE_FAULTS:
            self.wires[name].fault = kind
        elif kind == "deaf":
            self.servers[name].habits = dataclasses.replace(self.servers[name].habits, deaf_s=_DEAF_S)
        elif kind == "unplugged":
            self._unplugged.append(self.servers[name])
        elif kind == "rescale" and isinstance(instrument, SmpPyranometer):
            self._rescaling.append(instrument)

    def _add_glitches(self, channel: Channel) -> None:
        """Make a Modbus pulse counter read zero now and then."""
        assert channel.device
        settings = self._original.devices[channel.device].settings
        instrument = self.instruments[channel.device]
        if not isinstance(settings, ModbusSettings) or not isinstance(instrument, ModbusDevice):
            return
        register = settings.register_of(channel.input)
        true_count = instrument.signals[register]

        def glitching_count() -> float:
            count = true_count()
            return 0 if int(self._now()) % _GLITCH_EVERY_S == 0 else count

        instrument.signals[register] = glitching_count

    def tick(self) -> None:
        """Let instruments speak unasked and write their files, and move faults on. Call it about once a second."""
        for server in self._unplugged:
            server.plug(self._now() % (2 * _UNPLUGGED_S) >= _UNPLUGGED_S)
        for smp in self._rescaling:
            smp.words[smp.DECIMALS] = int(self._now()) % 2
        for server in set(self.servers.values()):
            server.tick()
        for instrument in self.instruments.values():
            if isinstance(instrument, FileInstrument):
                instrument.tick()

    def _serve(self, servers: ExitStack, devices: list[Device], link: Path) -> None:
        """Put the devices of one bus on one server. If that is a pseudo-terminal, `link` is its name."""
        wired = []
        for device in devices:
            instrument = self.instruments[device.name]
            if isinstance(instrument, FileInstrument):
                self.ports[device.name] = str(instrument.path)
            else:
                wired.append(device)
        if not wired:
            return
        wires = [self.wires[device.name] for device in wired]
        on_pty = self._ptys and any(map(_is_on_serial_port, wired))
        habits = INSTANT if self._is_instant else _habits_of(wired[0], on_pty)
        server = PtyServer(wires, link, habits) if on_pty else TcpServer(wires, habits=habits)
        servers.enter_context(server)
        for device in wired:
            self.servers[device.name] = server
            if isinstance(server, TcpServer):
                self.ports[device.name] = server.url(simulator_for(device).scheme(device.settings))
            else:
                self.ports[device.name] = server.port

    def _redirect(self, document: dict[str, Any]) -> None:
        """Change the station file's tables so that they name nothing real."""
        document["station"]["database"] = "simulated.db"
        for section in ("backup", "export"):
            document.pop(section, None)
        document.get("alarms", {}).pop("notify", None)
        for name, table in document.get("devices", {}).items():
            simulator = simulator_for(self._original.devices[name])
            table[simulator.location_key] = self.ports[name]
            for key in ("password", "certificate", "serial"):
                table.pop(key, None)
            for key, value in simulator.defaults.items():
                table.setdefault(key, value)
            if table.get("profile", "").endswith(".toml"):  # the copy is in another folder
                table["profile"] = str(schema.path(table["profile"]))


def _is_on_serial_port(device: Device) -> bool:
    return isinstance(device.settings, PortSettings) and device.settings.port.is_serial


def _habits_of(device: Device, on_pty: bool) -> Habits:
    """Choose the habits of the real link, whatever the simulator is served on."""
    settings = device.settings
    if not isinstance(settings, PortSettings) or settings.port.scheme == "tcp":
        return NETWORK
    return dataclasses.replace(SERIAL if on_pty else SERIAL_SERVER, baudrate=settings.line.baudrate)

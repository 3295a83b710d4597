"""Serves simulators for a station's devices, and writes a copy of its file that points at them."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Self

import tomli_w

from daq.common.clock import Clock
from daq.common.errors import InputError
from daq.common.system import HAS_PTYS
from daq.simulation.faults import DEVICE_FAULTS
from daq.simulation.instruments import World, instrument_for
from daq.station.load import load_station
from daq.station.station import Device, Station
from drivers.common import schema
from drivers.common.ports import PortSettings
from drivers.simulators.faults import WIRE_FAULTS, Faulty
from drivers.simulators.files import LoggerNet
from drivers.simulators.modbus import ModbusDevice, SmpPyranometer
from drivers.simulators.servers import Instrument, PtyServer, Server, TcpServer

_PLACE_KEYS = {"campbell": "url", "file": "path", "onewire": "folder"}
_MARK = "# Written by solardaq for its simulators. Edit the original, not this copy.\n"


class Rig:
    """The copy has its own database in `folder`, so real data and real ports are never touched."""

    def __init__(self, original: Station, folder: Path, world: World, clock: Clock, ptys: bool = HAS_PTYS) -> None:
        self._original = original
        self._folder = folder.absolute()
        self._ptys = ptys
        self.clock = clock
        self.instruments = {
            name: instrument_for(original, device, world, lambda: self.clock.now(), self._folder)
            for name, device in original.devices.items()
        }
        self.ports: dict[str, str] = {}
        self.servers: dict[str, Server] = {}
        self.wires = {name: Faulty(part) for name, part in self.instruments.items() if isinstance(part, Instrument)}
        self._unplugged: list[Server] = []
        self._rescaling: list[SmpPyranometer] = []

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
            self.tick()
            self._redirect(document)
            file.write_bytes((_MARK + tomli_w.dumps(document)).encode())
            self.station = load_station(file)
            self._servers = servers.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._servers.close()

    def inject(self, faults: Sequence[tuple[str, str]]) -> None:
        """Those of devices; a `FaultyWorld` has the others."""
        for kind, name in faults:
            part = self.instruments.get(self._original.channels[name].device or "" if kind == "glitch" else name)
            if kind in DEVICE_FAULTS and name not in self.wires:
                raise InputError(f"Device {name} is read through files, so it cannot have the fault {kind}.")
            if kind in WIRE_FAULTS:
                self.wires[name].fault = kind
            elif kind == "unplugged":
                self._unplugged.append(self.servers[name])
            elif kind == "rescale" and isinstance(part, SmpPyranometer):
                self._rescaling.append(part)
            elif kind == "glitch" and isinstance(part, ModbusDevice):
                settings = self._original.devices[self._original.channels[name].device or ""].settings
                register = settings.register_of(self._original.channels[name].input)  # type: ignore[attr-defined]
                part.signals[register] = partial(self._glitching, part.signals[register])

    def _glitching(self, count: Callable[[], float]) -> float:
        return count() * (int(self.clock.now()) % 10 != 0)

    def tick(self) -> None:
        """Call once a second or so, for the instruments that speak unasked or write files, and for faults."""
        for server in self._unplugged:
            server.plug(self.clock.now() % 30 >= 15)
        for smp in self._rescaling:
            smp.words[smp.DECIMALS] = int(self.clock.now()) % 2
        for part in (*set(self.servers.values()), *self.instruments.values()):
            if not isinstance(part, Instrument):
                part.tick()

    def _serve(self, servers: ExitStack, devices: list[Device], link: Path) -> None:
        wired = {device.name: self.wires[device.name] for device in devices if device.name in self.wires}
        for device in devices:
            if not isinstance(part := self.instruments[device.name], Instrument):
                self.ports[device.name] = str(part.file if isinstance(part, LoggerNet) else part.folder)
        if not wired:
            return
        ports = {d.name: d.settings.port.scheme if isinstance(d.settings, PortSettings) else "http" for d in devices}
        instruments = list(wired.values())
        on_pty = self._ptys and "serial" in ports.values()
        server: Server = servers.enter_context(PtyServer(instruments, link) if on_pty else TcpServer(instruments))
        for device in devices:
            scheme = ports[device.name]
            scheme = "rtu" if device.driver == "modbus" and scheme != "tcp" else "http" if scheme == "http" else "tcp"
            self.ports[device.name] = server.port.replace("tcp://", f"{scheme}://")
            self.servers[device.name] = server

    def _redirect(self, document: dict[str, Any]) -> None:
        document["station"]["database"] = "simulated.db"
        for section in ("backup", "export"):
            document.pop(section, None)
        document.get("alarms", {}).pop("notify", None)
        for name, table in document.get("devices", {}).items():
            table[_PLACE_KEYS.get(table["driver"], "port")] = self.ports[name]
            for key in ("password", "serial"):
                table.pop(key, None)
            if table["driver"] == "file":
                table.setdefault("utc_offset", "+00:00")
            if table.get("profile", "").endswith(".toml"):
                table["profile"] = str(schema.path(table["profile"]))

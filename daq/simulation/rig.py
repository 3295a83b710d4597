"""Serves simulators for a station's devices, and writes a copy of its file that points at them."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import tomli_w

from daq.clock import Clock
from daq.errors import InputError
from daq.simulation.instruments import instrument_for
from daq.station.load import load_station
from daq.station.station import Device, Station
from daq.system import HAS_PTYS
from drivers import schema
from drivers.ports import PortSettings
from drivers.simulators.servers import PtyServer, Server, TcpServer

World = Callable[[str, float], float]  # a channel's physical value at a time

_MARK = "# Written by solardaq for its simulators. Edit the original, not this copy.\n"


class Rig:
    """The copy has its own database in `folder`, so real data and real ports are never touched."""

    def __init__(self, original: Station, folder: Path, world: World, clock: Clock, ptys: bool = HAS_PTYS) -> None:
        self._original, self._folder, self._ptys = original, folder.absolute(), ptys
        self.clock = clock
        self.instruments = {
            name: instrument_for(original, device, lambda channel: world(channel, self.clock.now()))
            for name, device in original.devices.items()
        }
        self.ports: dict[str, str] = {}

    def __enter__(self) -> Self:
        file = self._folder / "station.toml"
        if file.exists() and (file.samefile(self._original.file) or not file.read_bytes().startswith(_MARK.encode())):
            raise InputError(f"{file} exists and would be overwritten. Choose another folder with --dir.")
        self._folder.mkdir(parents=True, exist_ok=True)
        buses = defaultdict(list)
        for device in self._original.devices.values():
            buses[device.settings.bus].append(device)
        with ExitStack() as servers, schema.open_toml(self._original.file) as document:
            for number, devices in enumerate(buses.values()):
                self._serve(servers, devices, self._folder / f"tty{number}")
            self._redirect(document)
            file.write_bytes((_MARK + tomli_w.dumps(document)).encode())
            self.station = load_station(file)
            self._servers = servers.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._servers.close()

    def _serve(self, servers: ExitStack, devices: list[Device], link: Path) -> None:
        instruments = [self.instruments[device.name] for device in devices]
        ports = [device.settings.port for device in devices if isinstance(device.settings, PortSettings)]
        on_pty = self._ptys and ports[0].scheme == "serial"
        server: Server = servers.enter_context(PtyServer(instruments, link) if on_pty else TcpServer(instruments))
        for device, port in zip(devices, ports, strict=True):
            is_rtu = device.driver == "modbus" and port.scheme != "tcp"
            self.ports[device.name] = server.port.replace("tcp://", "rtu://") if is_rtu else server.port

    def _redirect(self, document: dict[str, Any]) -> None:
        document["station"]["database"] = "simulated.db"
        for name, table in document.get("devices", {}).items():
            table["port"] = self.ports[name]
            if table.get("profile", "").endswith(".toml"):
                table["profile"] = str(schema.path(table["profile"]))

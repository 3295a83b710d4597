"""What the tests share: station files, the command, and a station on a manual clock."""

import io
import json
import math
import sqlite3
import sys
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path

import pandas as pd
import tomli_w
from click.testing import CliRunner

from daq.cli.main import daq as command
from daq.common.clock import ManualClock
from daq.daemon.daemon import Daemon
from daq.simulation.rig import Rig
from daq.station.load import load_station
from drivers.common import registry, schema
from drivers.modbus.registers import Register
from drivers.simulators.modbus import ModbusDevice
from drivers.simulators.servers import Instrument
from tests.instant import TcpServer

ROOT = Path(__file__).parents[1]
DAQ = (sys.executable, "-m", "daq")
GIZA = {"name": "Test", "latitude": 30.033, "longitude": 31.217, "elevation": 19, "timezone": "Africa/Cairo"}
CMP3 = {"type": "pyranometer", "model": "CMP3", "sensitivity": 14.2}
HEATER = {
    "type": "storage",
    "area": 7.56,
    "tilt": 30,
    "azimuth": 180,
    "water_mass": 360,
    "eta0": 0.6,
    "a1": 5.0,
    "tank": ["tank"],
    "ambient": "air",
    "irradiance": "poa",
}
HEATER_CHANNELS = {"poa": {"quantity": "poa", "tilt": 30, "azimuth": 180}, "tank": "temperature", "air": "temp_air"}


def at(text):
    return datetime.fromisoformat(text).timestamp()


def write_station(file="station.toml", site=None, **tables):
    Path(file).write_text(tomli_w.dumps({"station": GIZA | (site or {}), **tables}), "utf-8")
    return Path(file)


def daq(*arguments, status=0):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def export(*arguments):
    rows = pd.read_csv(io.StringIO(daq("export", *arguments).stdout))
    return rows.assign(**{name: rows[name].astype(object).fillna("") for name in rows if name.endswith("_flags")})


def sql(query, *parameters, file=None):
    file = file or next(name for name in ("simulated.db", "station.db") if name == "station.db" or Path(name).exists())
    with closing(sqlite3.connect(file)) as connection, connection:
        return connection.execute(query, parameters).fetchall()


@contextmanager
def driver(name, inputs, **keys):
    kind = registry.find(name)
    settings = schema.read(kind.Settings, keys)
    with closing(kind(settings, [settings.parse_input(source) for source in inputs])) as made:
        yield made


class Script(Instrument):
    """Answers fixed bytes with fixed bytes. A list gives one reply after another, and then its last."""

    def __init__(self, replies):
        self.replies, self.heard = dict(replies), []

    def answer(self, heard):
        request = bytes(heard)
        heard.clear()
        self.heard.append(request)
        reply = self.replies.get(request, b"")
        if isinstance(reply, bytes):
            return reply
        return reply.pop(0) if len(reply) > 1 else reply[0]


class Bench:
    """Channels that read functions of time, over Modbus TCP, through the real daemon on a manual clock."""

    def __init__(self, start, channels, signals, site=None, **tables):
        self.clock = ManualClock(at(start))
        self.signals, self.site, self.tables = dict(signals), site or {}, tables
        self.device, self.channels = ModbusDevice(tcp=True), {}
        for index, (name, table) in enumerate(channels.items()):
            table = {"quantity": table} if isinstance(table, str) else dict(table)
            source = {"register": 2 * index, "type": "float32"}
            self.device.signals[Register(**source)] = lambda name=name: self._value(name)
            unit = {"unit": table.pop("raw_unit")} if "raw_unit" in table else {}
            self.channels[name] = table | {"device": "box", "input": source | unit}

    def _value(self, name):
        signal = self.signals[name]
        return signal(self.clock.now()) if callable(signal) else signal

    @contextmanager
    def running(self):
        with TcpServer([self.device]) as self.server:
            devices = {"box": {"driver": "modbus", "port": self.server.port, "timeout": "5s"}}
            file = write_station(site=self.site, devices=devices, channels=self.channels, **self.tables)
            self.station = load_station(file)
            with Daemon(self.station, self.clock) as self.daemon:
                yield self

    def scan_for(self, seconds):
        step = self.station.site.sample_interval
        for _ in range(math.ceil(seconds / step)):
            self.clock.advance(step)
            self.daemon.run_due()

    def run(self, seconds):
        with self.running():
            self.scan_for(seconds)
        return self


def bulk(sample="1min", record="1min"):
    """Site keys for running through many hours quickly."""
    return {"sample_interval": sample, "record_interval": record, "commit_interval": "1h"}


def channels_of(**quantities):
    return {name: {"quantity": kind} if isinstance(kind, str) else kind for name, kind in quantities.items()}


def events(kind):
    return [message for (message,) in sql("SELECT message FROM events WHERE kind = ? ORDER BY id", kind)]


def alarms():
    return [
        f"{alarm['kind']} {alarm['subject']}".strip() for alarm in json.loads(daq("status", "--json").stdout)["alarms"]
    ]


def samples(*options):
    return export("--every", "sample", "--stats", *options)


class Simulated:
    """Any devices' simulators, on ptys and sockets, through the real daemon on a manual clock."""

    def __init__(self, start, devices, channels, world, site=None, **tables):
        self.clock, self.world = ManualClock(at(start)), world
        Path("original").mkdir(exist_ok=True)
        original = load_station(
            write_station("original/station.toml", site, devices=devices, channels=channels, **tables)
        )
        self.rig = Rig(original, Path(), lambda name, time: self.world(name, time), self.clock, instant=True)

    @contextmanager
    def running(self):
        with self.rig, Daemon(self.rig.station, self.clock) as self.daemon:
            yield self

    def scans(self, count):
        for _ in range(count):
            self.clock.advance(self.rig.station.site.sample_interval)
            self.rig.tick()
            self.daemon.run_due()

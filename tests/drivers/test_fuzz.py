"""Every parser is fed sound input with seeded damage. It gives values or its own kind of error, and returns."""

import faulthandler
import gzip
import json
import math
import random
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from daq.cli.main import daq as command
from daq.common.clock import ManualClock
from daq.common.constants import DAY_S, HOUR_S
from daq.store import blocks
from daq.store.database import DamagedError
from drivers.campbell.client import Client
from drivers.campbell.parsing import parse
from drivers.common.base import DeviceError
from drivers.common.links import Link
from drivers.simulators.board import Board
from drivers.simulators.campbell import CampbellLogger
from drivers.simulators.dcon import DconModule
from drivers.simulators.modbus import SmpPyranometer
from drivers.simulators.scpi import Keysight
from tests.exchange.sample_table import table, workbook
from tests.support import at, channels_of, driver, write_station

SINGLE_BYTES = [bytes([byte]) for byte in b'\0\xff\r\n,;.-+e"\t :/9']
PIECES = [*SINGLE_BYTES, b"NAN", b"1e999", b"9" * 400, b"\xef\xbb\xbf", "²٣".encode(), b"24:00"]
ODD_VALUES = [
    None,
    True,
    -1,
    2**70,
    1e308,
    math.nan,
    "",
    "x",
    "0001-01-01T00:00:00",
    "9999-12-31T23:59:59",
    [],
    {},
    [[]],
    [{}],
]
TOA5_HEADER = '"TOA5","a","CR1000"\n"TIMESTAMP","air","x"\n"TS","Deg C",""\n"","Avg","Smp"'
SOUND_FILES = {
    "csv": lambda: table("%Y-%m-%dT%H:%M+02:00").encode(),
    "semicolons": lambda: table("%d.%m.%Y %I:%M %p").replace(",", ";").encode(),
    "toa5": lambda: table('"%Y-%m-%d %H:%M:%S"', TOA5_HEADER).encode(),
    "utf-16": lambda: table("%Y,%j,%H%M", "year,doy,time,air,x").encode("utf-16"),
    "gzip": lambda: gzip.compress(table().encode(), mtime=0),
    "xlsx": workbook,
}


@pytest.fixture
def rounds(long):
    """A function that gives seeded dice for so many rounds, or for fifty times as many in the long tests."""
    factor = 50 if long else 1
    faulthandler.dump_traceback_later(1500 if long else 40, exit=True)
    yield lambda quick: (random.Random(seed) for seed in range(quick * factor))
    faulthandler.cancel_dump_traceback_later()


def damaged(data, dice):
    for _ in range(dice.choice([1, 1, 2, 8])):
        place = dice.randrange(len(data) + 1)
        size = dice.choice([0, 1, 1, 3, 20, len(data)])
        piece = dice.choice(
            [b"", dice.randbytes(1), dice.choice(PIECES), dice.choice(PIECES), data[place // 2 : place]]
        )
        data = data[:place] + piece + data[place + size :]
    return data


def reshaped(value, dice):
    if dice.random() < 0.04:
        return dice.choice(ODD_VALUES)
    if isinstance(value, dict):
        return {key: reshaped(entry, dice) for key, entry in value.items() if dice.random() > 0.02}
    return [reshaped(entry, dice) for entry in value] if isinstance(value, list) else value


class NoisyLink(Link):
    def __init__(self, instrument, dice):
        super().__init__("fuzz")
        self._instrument = instrument
        self._dice = dice
        self._waiting = b""

    def open(self, line, timeout):
        pass

    def close(self):
        self._waiting = b""

    def settle(self, quiet_s):
        return self._receive(0)  # nothing comes late here

    def _send(self, data):
        reply = self._instrument.answer(bytearray(data))
        if reply and self._dice.random() < 0.25:
            reply = damaged(reply, self._dice)
        self._waiting += reply

    def _receive(self, wait):
        data = self._waiting
        self._waiting = b""
        if wait and (line := self._instrument.unasked()):
            data += damaged(line * 3, self._dice)
        return data


@pytest.mark.parametrize(
    ("name", "inputs", "keys", "instrument"),
    [
        (
            "dcon",
            [0, 7, "cold_junction"],
            {},
            lambda n: DconModule({0: (0x10, lambda: 40)}, form=n % 3, checksum=n % 4 == 0),
        ),
        ("modbus", ["irradiance", "body_temperature"], {"profile": "kipp-zonen-smp"}, lambda _: SmpPyranometer()),
        ("scpi", [101, 102], {}, lambda _: Keysight({101: lambda: 0.01, 102: lambda: 0.02})),
        ("serial-line", [0, "t"], {"startup": "1ms"}, lambda _: Board({0: lambda: 1.5, "t": lambda: 20})),
    ],
    ids=["dcon", "modbus", "scpi", "serial-line"],
)
def test_wire_protocols(rounds, name, inputs, keys, instrument):
    answered = 0
    for number, dice in enumerate(rounds(60)):
        with driver(name, inputs, port="unused", **keys) as made:
            made.link = NoisyLink(instrument(number), dice)
            for _ in range(4):
                with suppress(DeviceError):
                    found = made.poll(0.002)
                    assert len(found) == len(inputs)
                    assert all(isinstance(sample.value, float) for sample in found)
                    answered += 1
    assert answered


def test_campbell_replies(rounds, monkeypatch):
    def ask(_, timeout, **query):
        reply = logger._reply({key: str(value) for key, value in query.items()})
        if dice.random() < 0.2:
            return parse(damaged(json.dumps(reply).encode(), dice))
        return parse(json.dumps(reshaped(reply, dice)).encode())

    fields = {"GHI": ("W/m^2", lambda t: 500 + t // 60 % 97), "TC(1)": ("Deg C", lambda t: 20 + t // 60 % 50 / 10)}
    monkeypatch.setattr(Client, "ask", ask)
    rows = 0
    for dice in rounds(150):  # noqa: B007 - `ask` reads it
        clock = ManualClock(at("2026-06-01T10:00Z"))
        cursor = {}
        logger = CampbellLogger(fields, clock.now, page=3)
        with driver("campbell", ["GHI", "TC(1)"], url="http://192.0.2.1", table="OneMin", utc_offset="UTC") as made:
            for _ in range(4):
                clock.advance(180)
                with suppress(DeviceError):
                    page = made.collect(cursor, clock.now(), 1)
                    cursor = json.loads(page.position)
                    rows += len(page.rows)
                    assert all(0 < row.duration <= 32 * DAY_S for row in page.rows)
                    assert all(0 < row.time < clock.now() + HOUR_S for row in page.rows)
                    assert len(made.poll(1)) == 2
    assert rows


@pytest.mark.parametrize("form", SOUND_FILES)
def test_import_formats(rounds, form):
    write_station(channels=channels_of(air="temp_air", x="other"))
    sound = SOUND_FILES[form]()
    for dice in rounds(20):
        Path("file").write_bytes(damaged(sound, dice))
        options = ["import", "file", "--timezone", "Africa/Cairo"]
        if dice.random() < 0.7:
            options.append("--dry-run")
        result = CliRunner().invoke(command, options, catch_exceptions=False)
        if result.exit_code != 0:
            assert result.exit_code == 2
            assert "Error: Cannot import file. " in result.stderr


def test_sample_blocks(rounds):
    values = np.random.default_rng(0).normal(size=(40, 3)).round(2)
    block = blocks.pack(np.arange(40) * 1000, values, np.zeros((40, 3), "u1"))
    refused = 0
    for dice in rounds(400):
        inside = block[:1] + zlib.compress(damaged(zlib.decompress(block[1:]), dice))
        try:
            time, found, faults = blocks.unpack(dice.choice([inside, inside, damaged(block, dice)]), 3)
            assert found.shape == faults.shape == (len(time), 3)
        except DamagedError:
            refused += 1
    assert refused

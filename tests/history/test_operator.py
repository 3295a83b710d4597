"""An operator does random things. Nothing in the past changes but what a command named, and no copy loses data."""

import copy
import random
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import psycopg
import pytest
from pytest import approx

from daq.common.clock import ManualClock
from daq.daemon.daemon import Daemon
from daq.station.load import load_station
from drivers.modbus.registers import Register
from drivers.simulators.modbus import ModbusDevice
from tests.history.rig import ROOF, SITE, Q, by_day, day_rows, import_rows
from tests.instant import TcpServer
from tests.servers import Postgres
from tests.support import at, channels_of, daq, export, sql, write_station

DAYS = [str(date(2025, 3, 10) + timedelta(days)) for days in range(5)]
IMPORTED = ("--from", "2025-03-01", "--to", "2025-03-31")
TRUE_START, DAY_S = at("2026-03-01T09:00Z"), 86400


def rows_of(day, variant):
    """From 04:00 to 22:00 UTC, so that they lie in one day of each zone. No value is the same in two variants."""
    rows = day_rows(day, minutes=30)[7:44]
    return rows.assign(sun=rows.sun + variant, air=rows.air + variant, tank=rows.tank * (1 + variant / 10))


@dataclass
class Books:
    """What the station file says and the database should hold, kept by the manual's rules."""

    file: dict = field(default_factory=lambda: {"mass": 150, "zone": "UTC", "probe": "tank", "has_wind": False})
    mass: dict = field(default_factory=lambda: dict.fromkeys(DAYS, 150))  # by which each day is judged
    imports: list = field(default_factory=list)  # the day and the variant of each, or None for one that holds nothing
    undone: set = field(default_factory=set)
    offsets: dict = field(default_factory=dict)  # of the air, by the day from which each holds
    masked: set = field(default_factory=set)  # days on which the air is, at 05:00
    polled: int = 0  # samples

    def stored(self):
        """Give the variant that each day holds."""
        return dict(held for number, held in enumerate(self.imports, 1) if held and number not in self.undone)


class Operator:
    def __init__(self, seed, port, server):
        self.random, self.port, self.server = random.Random(seed), port, server
        self.books, self.backups, self.true_time = Books(), {}, TRUE_START
        self.taken_out = set()  # days that an undo has named
        self.write_file()
        self.import_a_day()

    def write_file(self):
        file = self.books.file
        live = {"quantity": "temperature", "device": "box", "input": {"register": 0, "type": "int16"}}
        channels = channels_of(sun="ghi", air="temp_air", **{file["probe"]: "temperature"}, live=live)
        write_station(
            site=SITE | {"timezone": file["zone"], "sample_interval": "1min", "keep_samples": "2d"},
            devices={"box": {"driver": "modbus", "port": self.port, "timeout": "5s"}},
            channels=channels | (channels_of(wind="wind_speed") if file["has_wind"] else {}),
            collectors={"roof": ROOF | {"water_mass": file["mass"], "tank": [file["probe"]]}},
            backup={"folder": "backups", "keep": 1, "every": "1h"},
            alarms={"diagnose": False},
        )

    # What an operator does.

    def edit(self):
        choices = {"mass": [100, 150, 300], "zone": ["UTC", "+01:00", "-01:30"], "has_wind": [True, False]}
        key = self.random.choice(list(choices))
        self.books.file[key] = self.random.choice(choices[key])
        self.write_file()

    def import_a_day(self):
        books, day, variant = self.books, self.random.choice(DAYS), self.random.randrange(3)
        replaces = self.random.random() < 0.5
        stored = books.stored()
        first, last = min(stored, default="2026"), "2026" if books.polled else max(stored, default="2026")
        for other in DAYS:
            if (day < first and other < first) or (day > last and other > last):
                books.mass[other] = books.file["mass"]
        import_rows(rows_of(day, variant).rename(columns={"tank": books.file["probe"]}), *["--replace"] * replaces)
        books.imports.append((day, variant) if replaces or stored.get(day, variant) == variant else None)

    def undo(self):
        books = self.books
        numbers = [number for number in range(1, len(books.imports) + 1) if number not in books.undone]
        if numbers:
            number = self.random.choice(numbers)
            daq("undo", number, "--yes")
            books.undone.add(number)
            self.taken_out.update((books.imports[number - 1] or ())[:1])

    def mask(self):
        day = self.random.choice(DAYS)
        daq("note", "--mask", "air", "--from", f"{day}T04:40Z", "--to", f"{day}T04:50Z")
        self.books.masked.add(day)

    def calibrate(self):
        day, offset = self.random.choice(DAYS), self.random.choice([-1, 0, 0.5])
        daq("calibrate", "air", "--from", f"{day}T02:00Z", "--offset", offset)
        self.books.offsets[day] = offset

    def recompute(self):
        day = self.random.choice(DAYS)
        daq("recompute", "--from", day, "--to", day)
        self.books.mass[day] = self.books.file["mass"]

    def rename(self):
        old = self.books.file["probe"]
        new = self.books.file["probe"] = "top" if old == "tank" else "tank"
        steps = [self.write_file, lambda: daq("rename", old, new)]
        self.random.shuffle(steps)
        for step in steps:
            step()

    def run_the_daemon(self):
        """Its clock may be far ahead from the start, or step there."""
        self.true_time += self.random.choice([2 * 3600, 3 * DAY_S])
        clock = ManualClock(self.true_time + self.random.choice([0, 0, 400 * DAY_S]))
        with Daemon(load_station(Path("station.toml")), clock) as daemon:
            for step in (0, self.random.choice([0, 0, 90 * DAY_S]), 0):
                clock.step(step)
                daemon.run_due()
                clock.advance(60)
                daemon.run_due()
        polled = len(export("--every", "sample"))
        assert polled > self.books.polled
        self.books.polled = polled

    def back_up(self):
        file = f"by-hand-{len(self.backups)}.db"
        daq("backup", file)
        self.backups[file] = copy.deepcopy(self.books)

    def restore(self):
        if self.backups:
            file = self.random.choice(list(self.backups))
            before = times_in("station.db")
            self.books = copy.deepcopy(self.backups[file])
            self.write_file()
            daq("restore", file)
            others = [other for other in Path().rglob("*.db") if other != Path("station.db")]
            assert any(before <= times_in(other) for other in others)

    def publish(self):
        if self.server:
            before = self.times_on_server()
            daq("publish", self.server, "--once")
            assert self.without_undone(before | times_in("station.db")) <= self.times_on_server()

    # What must hold.

    def times_on_server(self):
        with psycopg.connect(self.server) as connection:
            if connection.execute("SELECT to_regclass('readings')").fetchone() == (None,):
                return set()
            return {int(time.timestamp()) for (time,) in connection.execute("SELECT time FROM readings")}

    def without_undone(self, times):
        return {time for time in times if str(pd.Timestamp(time, unit="s").date()) not in self.taken_out}

    def check_the_past(self):
        books, stored = self.books, self.books.stored()
        records, days = export(*IMPORTED), by_day(*IMPORTED)
        records.index = pd.to_datetime(records.time, utc=True)
        assert len(records) == len(stored) * len(rows_of(DAYS[0], 0))
        assert days.roof_q.count() == len(stored)
        for day, variant in stored.items():
            rows = rows_of(day, variant)
            offsets = [offset for since, offset in sorted(books.offsets.items()) if since <= day]
            air = rows.air + (offsets[-1] if offsets else 0)
            if day in books.masked:
                air[f"{day}T05:00Z"] = np.nan
            found = records.loc[rows.index]
            assert found.air.tolist() == approx(air.tolist(), nan_ok=True), day
            assert found[books.file["probe"]].tolist() == approx(rows.tank.tolist()), day
            assert days.roof_q[day] == approx(Q * books.mass[day] / 150 * (1 + variant / 10), rel=0.01), day
        assert len(export("--every", "sample")) == books.polled

    def act(self):
        actions = [self.edit, self.import_a_day, self.undo, self.run_the_daemon] * 2
        actions += [self.mask, self.calibrate, self.recompute, self.rename, self.back_up, self.restore, self.publish]
        action = self.random.choice(actions)
        print(action.__name__)
        before = times_in(*Path("backups").rglob("*.db"))
        action()
        assert self.without_undone(before) <= times_in(*Path("backups").rglob("*.db"))
        self.check_the_past()


def times_in(*files):
    return {time for file in files for (time,) in sql("SELECT time FROM readings", file=file)}


def play(seed, steps, server=None):
    device = ModbusDevice(signals={Register(register=0, type="int16"): lambda: 50}, tcp=True)
    with TcpServer([device]) as bus:
        operator = Operator(seed, bus.port, server)
        for _ in range(steps):
            operator.act()
        return operator


@pytest.mark.parametrize("seed", range(1))
def test_a_short_year(seed):
    assert play(seed, steps=14).books.imports


@pytest.mark.long
@pytest.mark.parametrize("seed", range(1, 22))
def test_a_long_year_with_a_server(seed, program, monkeypatch):
    monkeypatch.setenv("PGPASSWORD", Postgres.PASSWORD)
    program("initdb")
    with Postgres() as server:
        assert play(seed, steps=50, server=server.url()).books.imports

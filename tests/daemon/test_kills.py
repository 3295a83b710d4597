"""SIGKILL at seeded moments: 9 times, or 800 with --long."""

import os
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from daq.common.clock import ManualClock
from daq.common.series import Layout
from daq.daemon.daemon import Daemon
from daq.station.load import load_station
from daq.store import loading, migrations
from daq.store import samples as stored
from daq.store.database import Database
from tests import victim
from tests.support import HEATER, ROOT, channels_of, daq, events, export, samples, sql, write_station


def prepare(work):
    Path("before").mkdir()
    time = pd.date_range("2026-06-19", periods=2000, freq="2min", tz="UTC")
    pd.DataFrame({"time": time, "x": np.arange(2000) % 60, "ghi": 0, "air": 20}).to_csv("log.csv", index=False)
    polled = {"quantity": "temperature", "device": "box", "input": {"register": 0, "type": "int16"}}
    with chdir("before"):
        file = write_station(
            site={"record_interval": "10s", "database": "station.db"},
            devices={"box": {"driver": "modbus", "port": "unused"}},
            channels=channels_of(x=polled, ghi="ghi", air="temp_air"),
            collectors={"c": HEATER | {"tank": ["x"], "irradiance": "ghi"}},
        )
        if work in ("recompute", "migrate", "undo", "rename", "restore"):
            daq("import", "../log.csv")
        later = pd.DataFrame({"time": time[1000:] + pd.Timedelta("1D"), "x": 70, "air": 25})
        if work == "restore":
            daq("backup", "../backup.db")
        if work in ("undo", "restore"):
            later.to_csv("../later.csv", index=False)
            daq("import", "../later.csv", "--replace")
        if work == "rename":
            file.write_text(file.read_text().replace("channels.air", "channels.shade").replace('"air"', '"shade"'))
            later[-200:].rename(columns={"air": "shade"}).to_csv("../later.csv", index=False)
            daq("import", "../later.csv")
        if work == "pack":
            with Database(Path("station.db"), writable=True) as database, database.writing() as tx:
                loading.register(tx, load_station(file), 0)
                layout = Layout("box", 60000, (("x", ""),))
                stored.stage(
                    tx, (stored.Scan(layout, (victim.START + 60 * n) * 1000, [n % 97], b"\0") for n in range(900))
                )


def check_scans():
    done = len(Path("done").read_text().split()) if Path("done").exists() else 0
    found = samples().x.tolist()
    assert found in (list(range(1, done + 1)), list(range(1, done + 2)))
    with Daemon(load_station(Path("station.toml")), ManualClock(victim.START + 200)):
        pass
    assert sql("SELECT total(count) FROM readings") == [(len(found),)]
    if 0 < done < 120:
        assert "cut off" in events("gap")[0]


def test_the_very_first_scan_gets_its_record_after_a_kill():
    prepare("scan")
    with chdir("before"):
        station = load_station(Path("station.toml"))
        with Database(station.database, writable=True) as database, database.writing() as tx:
            loading.register(tx, station, victim.START)
            stored.stage(tx, [stored.Scan(Layout("box", 1000, (("x", ""),)), (victim.START + 1) * 1000, [21], b"\0")])
        with Daemon(station, ManualClock(victim.START + 200)):
            pass
        assert sql("SELECT value, count FROM readings WHERE count > 0") == [(21, 1)]


QUICK = ("scan", "import", "migrate")


@pytest.mark.parametrize(
    "work", [one if one in QUICK else pytest.param(one, marks=pytest.mark.long) for one in victim.WORK]
)
def test_killed_at_any_moment_the_database_is_whole(work, long, monkeypatch):
    prepare(work)
    count = 100 if long else 3
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run(
        [sys.executable, "-m", "tests.victim", work, "1", str(count)], env=environment, check=True, capture_output=True
    )
    if work == "migrate":
        monkeypatch.setattr(migrations, "STEPS", [*migrations.STEPS, victim.rewrite_records])
    outcome = samples if work == "pack" else lambda: export("--stats")
    with chdir("whole"):
        expected = outcome()
    assert len(expected) >= 12
    for number in range(count):
        with chdir(f"killed-{number}"):
            for file in Path().glob("station*.db"):
                assert sql("PRAGMA integrity_check", file=file) == [("ok",)]
            if work == "scan":
                check_scans()
            else:
                if work == "restore":
                    files = [file.name for file in Path().glob("station*.db")]
                    assert any(sql("SELECT max(value) FROM readings", file=file) == [(70,)] for file in files)
                if work in ("import", "recompute", "restore"):
                    victim.WORK[work]()
                if work in ("undo", "rename"):  # if it has not begun, it is run again; else any command finishes it
                    has_begun = any("is taken out" in one or "is now that of" in one for one in events(work))
                    if has_begun:
                        daq("note", "after the kill")
                    else:
                        victim.WORK[work]()
                pd.testing.assert_frame_equal(outcome(), expected)
        shutil.rmtree(f"killed-{number}")

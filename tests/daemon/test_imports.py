"""What the daemon's own process imports."""

import re
import subprocess
import sys
import time
import tomllib
from importlib.metadata import packages_distributions
from importlib.util import find_spec
from pathlib import Path

import pytest

from daq.common.clock import ManualClock
from daq.daemon.daemon import Daemon
from daq.station.load import load_station
from tests.daemon.support import WORD, counting, systemd
from tests.instant import TcpServer
from tests.servers import free_port
from tests.support import ROOT, events, sql, write_station

# `daq run`, which lists its modules as it ends.
RUN = """
import atexit, sys
from daq.cli.main import main
atexit.register(lambda: print(*sys.modules))
sys.argv[1:] = ["run"]
main()
"""
# Two days of a daemon on a manual clock, and then its modules.
TWO_DAYS = """
import sys
from pathlib import Path
from daq.common.clock import ManualClock
from daq.daemon.daemon import Daemon
from daq.station.load import load_station
clock = ManualClock(1782000000)
with Daemon(load_station(Path(sys.argv[1])), clock) as daemon:
    for _ in range(2 * 144):
        clock.advance(600)
        daemon.run_due()
print(*sys.modules)
"""
UNUSED_BY_THE_DAEMON = {"pandas", "pvlib", "alembic", "rich", "openpyxl", "numpy.ma"}
UNUSED_BY_THIS_STATION = {
    "daq.collectors.tank.account",
    "daq.collectors.tank.balance",
    "daq.history.merge",
    "daq.pipeline.computed",
    "daq.prediction.computed_records",
    "daq.recording.intake",
    "daq.station.formula",
    "daq.station.resistance",
    "drivers.iio",
    "drivers.mqtt",
    "drivers.vbus",
    "encodings.idna",
    "serial",
    "statistics",
}


def packages_of_extras():
    """The names under which the libraries of every extra are imported."""
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    libraries = set()
    for extra, requirements in extras.items():
        if extra != "all":
            libraries |= {re.match(r"[\w-]+", requirement)[0].lower() for requirement in requirements}
    packages = set()
    for package, distributions in packages_distributions().items():
        if libraries & {name.lower().replace("_", "-") for name in distributions}:
            packages.add(package)
    return packages


def record_three_scans(file, start):
    clock = ManualClock(start)
    with Daemon(load_station(file), clock) as daemon:
        for _ in range(3):
            clock.advance(0.5)
            daemon.run_due()


def test_the_daemon_imports_no_extra_while_it_backs_up_exports_diagnoses_and_notifies(monkeypatch):
    with TcpServer([counting(tcp=True)]) as bus:
        tables = {
            "site": {"sample_interval": "500ms", "record_interval": "1s"},
            "devices": {"box": {"driver": "modbus", "port": bus.port, "timeout": "5s"}},
            "channels": {"x": {"device": "box", "input": WORD, "quantity": "other", "alarm": {"above": 0}}},
        }
        record_three_scans(write_station(**tables), time.time() - 5 * 86400)  # so that there is a history to diagnose
        sql("INSERT INTO chores VALUES ('export', ?)", time.time() - 6 * 86400)
        write_station(
            backup={"folder": "copies"},
            export={"folder": "days", "format": "parquet"},
            alarms={"notify": [f"http://127.0.0.1:{free_port()}"], "low_disk": 1e9},
            **tables,
        )
        with (
            systemd(monkeypatch) as listener,
            subprocess.Popen([sys.executable, "-c", RUN], stdout=subprocess.PIPE, text=True) as process,
        ):
            try:
                for _ in range(240):  # scans
                    listener.recv(999)
                    done = sql("SELECT name FROM chores WHERE done > ? ORDER BY name", time.time() - 86400)
                    if len(done) == 3 and events("notify"):
                        break
            finally:
                process.terminate()
            modules = set(process.communicate()[0].split())

    assert done == [("backup",), ("diagnose",), ("export",)]
    assert list(Path("days").glob("*.parquet"))
    assert "did not take it" in events("notify")[0]
    assert "daq.jobs.runner" in modules
    extras = packages_of_extras()
    assert {"apprise", "flask", "paho", "pyarrow", "scipy", "xlsxwriter"} <= extras
    assert modules & (extras | UNUSED_BY_THE_DAEMON) == set()
    assert modules & UNUSED_BY_THIS_STATION == set()
    assert all(find_spec(name) for name in UNUSED_BY_THIS_STATION)
    assert modules & {"daq.exchange", "daq.diagnosis", "daq.analysis", "daq.views"} == set()


@pytest.mark.long
def test_days_of_predictions_for_both_collectors_import_nothing_heavy():
    plane = {"area": 2, "tilt": 30, "azimuth": 180, "eta0": 0.6, "a1": 4, "ambient": "air", "irradiance": "sun"}
    quantities = {"sun": "ghi", "air": "temp_air", "cold": "temperature", "hot": "temperature", "flow": "flow"}
    with TcpServer([counting(tcp=True)]) as bus:
        file = write_station(
            site={"sample_interval": "10min", "record_interval": "10min"},
            devices={"box": {"driver": "modbus", "port": bus.port, "timeout": "5s"}},
            channels={
                name: {"device": "box", "input": WORD | {"scale": 0.1}, "quantity": quantity}
                for name, quantity in quantities.items()
            },
            collectors={
                "heater": {"type": "storage", "water_mass": 100, "tank": ["cold", "hot"]} | plane,
                "loop": {"type": "flow", "inlet": "cold", "outlet": "hot", "flow": "flow"} | plane,
            },
        )
        modules = set(subprocess.check_output([sys.executable, "-c", TWO_DAYS, file], text=True).split())

    assert sql("SELECT count(*) FROM collector_days")[0][0] >= 4
    assert "daq.collectors.tank.account" in modules
    assert modules & (packages_of_extras() | UNUSED_BY_THE_DAEMON) == set()

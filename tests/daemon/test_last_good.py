"""A service that is restarted with a mistake in its station file goes on by the last good one."""

import stat
from pathlib import Path

import pytest

from tests.daemon.support import counting, station_on
from tests.instant import TcpServer
from tests.support import alarms, daq, events, sql

pytestmark = pytest.mark.usefixtures("undo_what_the_daemon_sets")

SLIPS = {
    "syntax": lambda text: text + "\n[oops",
    "key": lambda text: text.replace("quantity", "quantiti"),
    "empty": lambda text: "",
    "unit": lambda text: text.replace('"temperature"', '"wind_speed"'),  # which only the database refuses
}


@pytest.fixture
def undo_what_the_daemon_sets(monkeypatch):
    for name in ("sys.setswitchinterval", "gc.freeze", "daq.common.system.on_hangup"):
        monkeypatch.setattr(name, lambda *_: None)


@pytest.fixture
def file():
    Path("data").mkdir()
    with TcpServer([counting(tcp=True)]) as server:
        file = station_on({"database": "data/station.db"}, box={"port": server.port})
        file.write_text(file.read_text().replace('"other"', '"temperature"'))
        daq("run", "--for", "0.3s")
        yield file


def scans():
    return sql("SELECT total(count) FROM readings", file="data/station.db")[0][0]


@pytest.mark.parametrize("slip", SLIPS)
def test_a_service_goes_on_with_the_alarm_and_a_person_gets_the_error(slip, file, monkeypatch):
    good = file.read_text()
    file.write_text(SLIPS[slip](good))
    daq("run", "--for", "0.3s", status=2)
    before = scans()
    monkeypatch.setenv("NOTIFY_SOCKET", "nobody-listens")
    daq("run", "--for", "0.3s")
    assert scans() > before
    file.write_text(good)
    assert alarms() == ["station-file"]


def test_a_restart_does_not_say_that_the_same_mistake_is_over(file, monkeypatch):
    file.write_text(SLIPS["key"](file.read_text()))
    monkeypatch.setenv("NOTIFY_SOCKET", "nobody-listens")
    for _ in range(2):
        daq("run", "--for", "0.3s")
    assert sql("SELECT kind FROM events WHERE subject = 'station-file'", file="data/station.db") == [("alarm",)]


def test_the_copy_beside_the_database_is_private_and_is_enough(file, monkeypatch):
    [copy] = Path("data").glob(".*last-good*")
    assert stat.S_IMODE(copy.stat().st_mode) == 0o600
    Path(copy.name).unlink()
    file.write_text(SLIPS["syntax"](file.read_text()))
    monkeypatch.setenv("NOTIFY_SOCKET", "nobody-listens")
    daq("run", "--for", "0.1s")
    monkeypatch.chdir("data")
    assert "not valid TOML" in events("alarm")[-1]

"""The station on a Windows Python."""

import csv
import json
import re
import socket
import time
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest

from drivers.simulators.modbus import ModbusDevice
from drivers.simulators.servers import PtyServer, TcpServer
from tests.daemon.support import counter, counting, station_on
from tests.support import at, bulk, sql, write_station
from tests.windows.conftest import PREFIX

pytestmark = pytest.mark.long

NOTE = "غبار 25 °C"
# `daq run`, which is sent an event after it has had some scans. Windows ends the process when that is answered.
RUN_UNTIL = """
import ctypes, os, signal, socket, sys, threading, time
from daq.cli.main import main

def end():
    socket.create_connection(("127.0.0.1", {port})).recv(1)
    user = ctypes.WinDLL("user32")
    {event}
    os._exit(0)

threading.Thread(target=end, daemon=True).start()
sys.argv[1:] = ["run"]
main()
"""
EVENTS = {
    "shutdown": "user.SendMessageW(user.FindWindowW(None, 'solardaq'), 0x16, 1, 0)",
    "close": "ctypes.WinDLL('kernelbase').CtrlRoutine(2)",
    "break": "signal.raise_signal(signal.SIGBREAK); time.sleep(60)",
}
JOB = """
import sys
from pathlib import Path
from daq.jobs.backup import rotate_backups
from daq.jobs.daily_export import export_days
from daq.jobs.process import run_in_subprocess
from daq.station.load import load_station
from daq.store.backup import move_aside
station = load_station(Path("station.toml"))
"""


def test_the_main_job(wine):
    Path("share").mkdir()
    wine.link("unc/nas/share", Path("share").absolute())
    with PtyServer([ModbusDevice(words={0: 40})]) as rtu, TcpServer([ModbusDevice(words={0: 50}, tcp=True)]) as tcp:
        wine.link("com12", rtu.port)
        ports = {"rtu": r"\\.\com12", "tcp": tcp.port, "gone": "COM9"}
        station_on({"sample_interval": "500ms"}, **{name: {"port": port} for name, port in ports.items()})
        checked = wine.daq("check")
        log = wine.daq("run", "--for", "5s").stderr
    assert "2 of 3 devices answer" in checked.stdout
    assert re.search("[Ss]erial ports? .*present", checked.stderr)
    assert "COM9 does not exist" in log
    assert "COM9 does not exist" in Path("station.log").read_text("utf-8")
    rows = list(csv.DictReader(wine.daq("export", "--every", "sample").stdout.splitlines()))
    for name, truth in {"rtu": 40, "tcp": 50}.items():
        values = [float(row[name]) for row in rows if row[name]]
        assert len(values) >= 5
        assert set(values) == {truth}
    assert json.loads(wine.daq("status", "--json").stdout)["channels"].keys() == ports.keys()

    wine.daq("note", NOTE)
    wine.daq("backup", r"\\nas\share\copy.db")
    wine.daq("restore", r"\\nas\share\copy.db")
    notes = wine.daq("note").stdout
    assert NOTE in notes
    assert "\r" not in notes

    Path("held.csv").write_text("mine")
    with wine.holding("held.csv"):
        assert "held.csv: it is open in another program" in wine.daq("export", "-o", "held.csv", status=1).stderr
    assert Path("held.csv").read_text() == "mine"


@pytest.mark.parametrize("event", EVENTS)
def test_the_last_scans_are_stored_when_windows_ends_the_daemon(wine, event):
    def on_poll():
        if device.requests == 10:
            cue.accept()[0].close()

    device = counting(tcp=True, on_poll=on_poll)
    with TcpServer([device]) as bus, socket.create_server(("127.0.0.1", 0)) as cue:
        cue.settimeout(60)
        station_on({"commit_interval": "1h"}, box={"port": bus.port})
        with wine.start(
            r"C:\py\python.exe", "-c", RUN_UNTIL.format(event=EVENTS[event], port=cue.getsockname()[1])
        ) as daemon:
            try:
                daemon.wait(60)
            finally:
                daemon.kill()
    assert sql("SELECT is_open FROM station") == [(0,)]
    assert len(wine.daq("export", "--every", "sample").stdout.splitlines()) >= 10


def test_a_file_in_use_costs_only_that_file(wine):
    bench = counter(**bulk("30min", "1h"))
    bench.run(2 * 86400)
    tables = {"export": {"folder": "days"}, "backup": {"folder": "copies", "keep": 1}}
    write_station(site=bulk("30min", "1h"), channels={"x": {"quantity": "other"}}, **tables)
    first, second = at("2026-06-22T00:10+03:00"), at("2026-06-23T00:10+03:00")
    wine.python("-c", f"{JOB}export_days(station, None, {first}); rotate_backups(station, {first})")
    [day], [copy] = Path("days").iterdir(), Path("copies").iterdir()
    before = day.read_bytes()
    tables["export"]["every"] = "sample"  # so that the day's file must change
    write_station(site=bulk("30min", "1h"), channels={"x": {"quantity": "other"}}, **tables)
    both = f"{JOB}rotate_backups(station, {second}); run_in_subprocess(export_days, station, {first}, {second})"

    with wine.holding(day), wine.holding(copy):
        assert f"{day.name}: it is open in another program" in wine.python("-c", both, status=1).stderr
    assert Path("days/station-2026-06-22.csv").exists()
    assert len(list(Path("copies").iterdir())) == 2

    wine.python("-c", both)
    assert day.read_bytes() != before
    assert len(list(Path("days").iterdir())) == 2
    assert len(list(Path("copies").iterdir())) == 1

    Path("station.db-wal").write_text("data")
    with wine.holding("station.db"):
        assert "open in another" in wine.python("-c", f"{JOB}move_aside(station.database, 'x')", status=1).stderr
    assert Path("station.db-wal").read_text() == "data"


def test_the_task_is_installed_and_its_command_goes_on_by_the_last_good_file(wine):
    with TcpServer([counting(tcp=True)]) as bus:
        file = station_on(box={"port": bus.port})
        task = ElementTree.fromstring(wine.daq("service", "--print").stdout)
        assert task.find(".//{*}BootTrigger") is not None
        arguments = task.findtext(".//{*}Arguments").split()
        wine.run(r"C:\py\pythonw.exe", *arguments, "--for", "1s")
        name = re.search(r"solardaq-\w+", wine.daq("service").stderr)[0]
        assert (PREFIX / "drive_c/windows/system32/tasks" / name).exists()
        wine.run("schtasks", "/Delete", "/TN", name, "/F")
        file.write_text("[station")
        wine.daq("run", status=2)
        assert "Error: " in Path("station.log").read_text("utf-8")
        wine.python(*arguments, "--for", "1s")
    assert sql("SELECT kind FROM alarms") == [("station-file",)]


def test_a_new_station_file_has_com_ports(wine):
    wine.daq("init")
    text = Path("station.toml").read_text("utf-8")
    assert "/dev/" not in text
    assert len({device["port"] for device in tomllib.loads(text)["devices"].values()}) == 2


def test_sleep_priority_memory_and_the_time_service(wine):
    filetime = int((time.time() + 11_644_473_600) * 1e7)
    code = f"""
import ctypes, winreg
from daq.common import system
kernel = ctypes.WinDLL("kernel32")
with system.staying_awake():
    assert kernel.SetThreadExecutionState(0x80000001) & 1
assert not kernel.SetThreadExecutionState(0x80000000) & 1
system.be_nice()
assert kernel.GetPriorityClass(ctypes.c_void_p(-1)) == 0x4000
assert 5 < system.resident_memory() < 500
key = winreg.CreateKey(winreg.HKEY_LOCAL_MACHINE, r"SYSTEM\\CurrentControlSet\\Services\\W32Time\\Config")
for days in (0, -30, 1):
    winreg.SetValueEx(key, "LastKnownGoodTime", 0, winreg.REG_QWORD, {filetime} + days * 864_000_000_000)
    print(system.clock_is_synchronised())
winreg.DeleteValue(key, "LastKnownGoodTime")
print(system.clock_is_synchronised())
"""
    assert wine.python("-c", code).stdout.split() == ["True", "False", "False", "None"]

"""What makes a commit outlast a power cut. A kill cannot show this, since the system's cache outlives it."""

import re
import subprocess
import sys

import pytest

from daq.store import samples
from tests.daemon.support import counter

FULL = 2  # SQLite's number for that setting of `synchronous`


@pytest.mark.parametrize("starts", [1, 2], ids=["new file", "existing file"])
@pytest.mark.parametrize(("pragma", "expected"), [("synchronous", FULL), ("journal_mode", "wal")])
def test_the_daemon_commits_its_scans_with_the_durable_settings(monkeypatch, starts, pragma, expected):
    found = []
    stage = samples.stage

    def stage_and_look(tx, *arguments, **keywords):
        found.append(tx.connection.exec_driver_sql(f"PRAGMA {pragma}").scalar())
        stage(tx, *arguments, **keywords)

    monkeypatch.setattr(samples, "stage", stage_and_look)
    bench = counter(commit_interval="0s")
    for _ in range(starts):
        found.clear()
        bench.run(3)
    assert set(found) == {expected}


SCANS = 5
MARKED_SCANS = f"""
import os
from tests.daemon.support import counter

with counter(commit_interval="0s").running() as bench:
    for _ in range({SCANS}):
        os.write(2, b"scan begins")
        bench.scan_for(1)
        os.write(2, b"scan is over")
"""


@pytest.mark.long
def test_each_scan_is_synced_to_the_disk_before_the_next(program, tmp_path, monkeypatch, request):
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))
    strace = [program("strace"), "-f", "-y", "-o", "calls", "-e", "trace=write,pwrite64,fsync,fdatasync"]
    subprocess.run([*strace, sys.executable, "-c", MARKED_SCANS], check=True, capture_output=True)
    scans = re.findall("scan begins(.*?)scan is over", (tmp_path / "calls").read_text(), re.DOTALL)
    assert len(scans) == SCANS
    for scan in scans:
        calls_on_log = re.findall(r"(\w+)\(\d+<[^>]*station\.db-wal>", scan)
        assert "pwrite64" in calls_on_log
        assert calls_on_log[-1] in ("fsync", "fdatasync")

"""A file of format 1, where it cannot simply be upgraded."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from daq.store import derived
from daq.store.database import Database
from daq.store.lock import daemon_lock
from tests.released.make import FOLDER, unpack
from tests.support import daq, export, sql

FILE = Path("station.db")
KILLED_UPGRADE = """
import os, pathlib, signal
from daq.store import database, migrations
migrations.STEPS.append(lambda operations: os.kill(os.getpid(), signal.SIGKILL))
database.Database(pathlib.Path("station.db"), writable=True)
"""


@pytest.fixture(autouse=True)
def older_file():
    unpack(FOLDER / "1")


@pytest.mark.parametrize("read_only", ["file", "folder"])
def test_a_read_only_copy_is_read_as_it_is(read_only, monkeypatch):
    before = FILE.read_bytes()
    with monkeypatch.context() as patch:  # since root may write anything
        patch.setattr(os, "access", lambda path, mode: Path(path).is_dir() != (read_only == "folder"))
        days = export("--every", "day")
    assert FILE.read_bytes() == before
    assert days.equals(export("--every", "day"))


@pytest.mark.parametrize("command", [("status",), ("export",), ("events",), ("backup", "copy.db")], ids=str)
def test_a_reader_leaves_the_format_to_the_older_daemon(command):
    with daemon_lock(FILE):
        daq(*command)
    assert sql("PRAGMA user_version") == [(1,)]


def test_a_writer_asks_for_the_older_daemon_to_be_restarted():
    with daemon_lock(FILE):
        assert "Restart it" in daq("recompute", status=1).stderr
    assert sql("PRAGMA user_version") == [(1,)]


def test_an_open_reader_sees_the_new_columns_once_the_daemon_has_upgraded():
    with daemon_lock(FILE), Database(FILE) as reader:
        Database(FILE, writable=True).close()
        sql("UPDATE collector_days SET q_backup = 7")
        with reader.reading() as tx:
            assert derived.read(tx, "days", ["roof"], 0, 2**32).get("roof", "q_backup")[-1] == 7


@pytest.mark.long
def test_an_upgrade_that_is_killed_leaves_the_older_file_whole():
    before = sql("SELECT * FROM sqlite_master"), sql("SELECT * FROM readings")
    assert subprocess.run([sys.executable, "-c", KILLED_UPGRADE], check=False).returncode == -signal.SIGKILL
    assert (sql("SELECT * FROM sqlite_master"), sql("SELECT * FROM readings")) == before
    daq("export")

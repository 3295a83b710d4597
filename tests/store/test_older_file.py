"""A file of format 1, where it cannot simply be upgraded."""

import os
import shutil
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


def test_the_file_is_kept_as_it_was_before_its_upgrade():
    before = sql("SELECT * FROM sqlite_master"), sql("SELECT * FROM readings")
    daq("export")
    kept = "station.format-1.db"
    assert sql("PRAGMA user_version", file=kept) == [(1,)]
    assert (sql("SELECT * FROM sqlite_master", file=kept), sql("SELECT * FROM readings", file=kept)) == before
    assert sql("PRAGMA user_version") == [(2,)]


def test_the_copy_before_an_upgrade_overwrites_no_other():
    Path("station.format-1.db").write_text("an earlier one")
    daq("export")
    assert Path("station.format-1.db").read_text() == "an earlier one"
    assert sql("PRAGMA user_version", file="station.format-1-1.db") == [(1,)]


def test_without_room_for_the_copy_the_file_is_read_as_it_is_and_not_upgraded(monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert len(export()) > 0
    assert "no copy of it can be kept" in daq("recompute", status=1).stderr
    assert sql("PRAGMA user_version") == [(1,)]


def test_a_backup_of_the_older_format_is_restored_and_stays_untouched():
    FILE.rename("backup.db")
    before = Path("backup.db").read_bytes()
    daq("restore", "backup.db")
    assert len(export()) > 0
    assert Path("backup.db").read_bytes() == before

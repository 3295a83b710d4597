"""No command, by any user, leaves a file that hinders the daemon. Each runs as a process of its own."""

import os
import shutil
import subprocess
import tempfile
from contextlib import chdir
from pathlib import Path

import pytest

from tests.daemon.support import counter
from tests.support import DAQ, daq, events, sql

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="Only root can act as other users.")


@pytest.fixture(autouse=True)
def _folder_that_all_can_reach():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path().chmod(0o755)
        yield


def daq_as(user, *arguments):
    """The user may read everything, so as to find the program wherever it is installed."""
    reading = ("--inh-caps", "+dac_read_search", "--ambient-caps", "+dac_read_search")
    become = ("setpriv", "--reuid", user, "--regid", "nogroup", "--clear-groups", *reading)
    done = subprocess.run([*become, *DAQ, *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def give_all_to(user):
    for path in (Path(), *Path().rglob("*")):
        shutil.chown(path, user)


def test_what_root_leaves_belongs_to_the_daemons_user():
    counter().run(60)
    daq("backup", "backup.db")
    for file in Path().glob("station.db*"):
        file.unlink()
    give_all_to("nobody")
    daq("restore", "backup.db")
    daq("note", "restored")
    assert {file.owner() for file in Path().iterdir()} == {"nobody"}


def test_locks_and_logs_that_another_user_has_left_do_not_stop_the_daemon():
    counter().run(60)
    give_all_to("nobody")
    for suffix in (".lock", ".history.lock", "-wal", "-shm"):
        Path(f"station.db{suffix}").unlink(missing_ok=True)
        Path(f"station.db{suffix}").touch(0o644)
    daq_as("nobody", "run", "--for", "0.2s")
    assert len(events("stop")) == 2
    assert not any("tried every minute" in message for message in events("alarm"))


def test_a_reader_who_may_write_only_the_folder_leaves_nothing():
    counter().run(60)
    give_all_to("nobody")
    Path().chmod(0o777)
    before = set(Path().iterdir())
    assert "30.5" in daq_as("daemon", "export")
    assert set(Path().iterdir()) == before


def test_the_backup_of_a_linked_database_has_what_is_still_in_its_log():
    Path("disk").mkdir()
    Path("station.db").symlink_to("disk/station.db")
    shutil.chown("disk", "nobody")
    with counter().running() as bench:
        bench.scan_for(120)
        daq_as("nobody", "backup", "disk/backup.db")
    assert sql("SELECT count(*) FROM readings", file="disk/backup.db") == [(2,)]

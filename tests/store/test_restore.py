"""`daq restore`, and `daq backup` over an earlier copy."""

import shutil
from pathlib import Path

import pytest

from daq.store.lock import daemon_lock
from tests.daemon.support import counter
from tests.support import daq, events, export, sql


def count_in(file):
    return sql("SELECT count(*) FROM readings", file=file)[0][0]


@pytest.fixture
def bench():
    """One record is in backup.db, which was made while the daemon ran, and three are in the database."""
    with counter(sample_interval="10s").running() as bench:
        bench.scan_for(60)
        daq("backup", "backup.db")
        bench.scan_for(120)
    return bench


def test_restoring_keeps_what_it_replaces_and_says_that_it_holds_more(bench):
    said = daq("restore", "backup.db").stderr
    [kept] = Path().glob("station.replaced-*.db")
    assert (len(export()), count_in(kept)) == (1, 3)
    assert kept.name in said
    assert "holds records" in said
    assert events("restore") == ["The database was restored from backup.db."]


@pytest.mark.parametrize("by_hand", [False, True])
def test_the_gap_after_a_restore_blames_no_crash(bench, by_hand):
    if by_hand:
        shutil.copy("backup.db", "station.db")
    else:
        daq("restore", "backup.db")
    bench.run(60).clock.advance(600)
    bench.run(60)
    reasons = [message.rpartition(": ")[2] for message in events("gap")]
    assert reasons == ["the database was restored from a backup.", "the daemon was stopped."]


@pytest.mark.parametrize("present", [None, b"", bytes(8192)], ids=["missing", "empty", "damaged"])
def test_a_lost_database_is_restored(bench, present):
    Path("station.db").unlink()
    if present is not None:
        Path("station.db").write_bytes(present)
    daq("restore", "backup.db")
    assert len(export()) == 1


def test_a_linked_database_is_restored_where_it_lies(bench):
    Path("disk").mkdir()
    Path("station.db").rename("disk/data.db")
    Path("station.db").symlink_to("disk/data.db")
    daq("restore", "backup.db")
    assert Path("station.db").is_symlink()
    assert count_in("disk/data.db") == 1


@pytest.mark.parametrize("content", ["missing", "empty", "text", "cut short", "foreign", "itself"])
def test_a_file_that_is_no_backup_changes_nothing(bench, content):
    file = Path("station.db" if content == "itself" else "bad.db")
    contents = {"empty": b"", "text": b"time,x\n" * 99, "cut short": Path("backup.db").read_bytes()[:20000]}
    if content in contents:
        file.write_bytes(contents[content])
    if content == "foreign":
        sql("CREATE TABLE stranger (x)", file=file)
    assert file.name in daq("restore", file, status=2).stderr
    assert len(export()) == 3
    assert not list(Path().glob("*replaced*"))


def test_nothing_is_restored_under_a_running_daemon(bench):
    with daemon_lock(Path("station.db")):
        assert "Stop it first" in daq("restore", "backup.db", status=1).stderr
    assert len(export()) == 3


def test_a_backup_replaces_an_earlier_state_and_keeps_a_fuller_one(bench):
    shutil.copy("backup.db", "early.db")
    assert "kept" not in daq("backup", "backup.db").stderr
    daq("restore", "early.db")
    assert "backup.replaced.db" in daq("backup", "backup.db").stderr
    assert (count_in("backup.db"), count_in("backup.replaced.db")) == (1, 3)

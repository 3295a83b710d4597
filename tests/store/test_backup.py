"""Copies of the database."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from daq.store.backup import back_up, set_aside
from tests.daemon.support import counter
from tests.support import sql


def test_the_log_of_an_older_file_of_that_name_is_not_applied_to_the_copy():
    counter().run(60)
    with closing(sqlite3.connect("other.db", isolation_level=None)) as other:
        other.execute("PRAGMA journal_mode = WAL")
        other.execute("CREATE TABLE stranger (x)")
        shutil.copy("other.db", "copy.db")
        shutil.copy("other.db-wal", "copy.db-wal")
    back_up(Path("station.db"), Path("copy.db"))
    assert sql("SELECT channel, value FROM readings", file="copy.db") == [("x", 30.5)]


def test_a_damaged_file_is_never_set_aside_over_another():
    for content in ("first", "second"):
        Path("station.db").write_text(content)
        set_aside(Path("station.db"), "today")
    assert Path("station.damaged-today.db").read_text() == "first"
    assert Path("station.damaged-today-1.db").read_text() == "second"

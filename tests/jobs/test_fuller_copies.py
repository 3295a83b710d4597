"""A new, restored or foreign database destroys no backup and no daily file of a fuller one."""

from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest

from tests.jobs.test_jobs import HALF_HOURLY, names_in, with_table
from tests.support import alarms, daq, sql

HOUR = 3600


def records_in_backups():
    return sorted(sql("SELECT count(*) FROM readings", file=file)[0][0] for file in Path("copies").glob("*.db"))


def damage():
    with Path("station.db").open("r+b") as file:
        file.write(bytes(4096))


@pytest.mark.parametrize("loss", ["damaged", "deleted", "restored"])
def test_the_last_backup_of_a_fuller_database_stays_until_it_is_moved(loss):
    bench = with_table("backup", folder="copies", every="2h", keep=1).run(HOUR)
    daq("backup", "early.db")
    bench.run(6 * HOUR)
    [fullest] = Path("copies").iterdir()
    if loss == "damaged":
        damage()
    elif loss == "deleted":
        Path("station.db").unlink()
    else:
        daq("restore", "early.db")
    bench.run(10 * HOUR)
    assert len(names_in("copies")) == 2
    assert "copy-holds-more backup" in alarms()
    fullest.rename("saved.db")
    bench.run(2 * HOUR)
    assert "copy-holds-more backup" not in alarms()


def test_two_stations_that_share_a_folder_keep_each_their_own():
    folder = str(Path("copies").absolute())
    for name, hours in (("one", 5), ("two", 3)):
        Path(name).mkdir()
        with chdir(name):
            with_table("backup", site=HALF_HOURLY | {"name": name}, folder=folder, every="1h", keep=1).run(hours * HOUR)
    assert records_in_backups() == [5, 9]


def test_an_undone_import_keeps_no_backup_from_rotating():
    bench = with_table("backup", folder="copies", every="1h", keep=1).run(HOUR)
    Path("a.csv").write_text("time,x\n2026-03-01T10:00Z,31\n2026-03-01T10:10Z,32\n")
    daq("import", "a.csv")
    bench.run(HOUR)
    daq("undo", "last", "--yes")
    bench.run(HOUR)
    assert len(names_in("copies")) == 1
    assert alarms() == []


@pytest.mark.long
def test_a_restored_database_writes_its_day_beside_the_fuller_file():
    bench = with_table("export", "2026-06-21T20:00+03:00", folder="days").run(HOUR)
    daq("backup", "early.db")
    bench.run(4 * HOUR)
    daq("restore", "early.db")
    bench.run(HOUR)
    rows = {name: len(pd.read_csv(f"days/{name}")) for name in names_in("days")}
    assert rows == {"station-2026-06-21.csv": 8, "station-2026-06-21-1.csv": 2}
    assert alarms() == ["copy-holds-more export"]

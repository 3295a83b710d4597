"""What a release stored must open in every later one, and what it promised must stay."""

import json
from pathlib import Path

import pytest
from pytest import approx

from daq.common.clock import ManualClock
from daq.daemon.daemon import Daemon
from daq.station.load import load_station
from daq.store import migrations
from daq.store.database import Database
from tests import reference
from tests.released.make import FOLDER, contents, unpack
from tests.support import at, daq, export, sql

RELEASES = [FOLDER / str(version) for version in range(1, migrations.current_version() + 1)]


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_stored_station_opens_whole_and_goes_on(release):
    unpack(release)
    expected = json.loads((release / "contents.json").read_text())
    found = contents()
    for name, values in expected.items():
        assert found[name] == approx(values), name
    before = export("--to", "2026-06-21T11:10").ghi
    clock = ManualClock(at("2026-06-21T11:15+03:00"))
    with Daemon(load_station(Path("station.toml")), clock) as daemon:
        clock.advance(600)
        daemon.run_due()
    assert "no-link" in export("--stats").ghi_flags.iloc[-1]
    daq("calibrate", "ghi", "--from", "2026-06-21T09:30", "--sensitivity", 13.9 / 1.02)
    assert export("--to", "2026-06-21T11:10").ghi.iloc[-1] == approx(1.02 * before.iloc[-1])


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_change_of_the_schema_has_its_migration(release):
    unpack(release)
    for file in ("station.db", "new.db"):
        Database(Path(file), writable=True).close()
    query = """SELECT m.name, c.name, c.type, c.pk FROM sqlite_master AS m
        LEFT JOIN pragma_table_info(m.name) AS c ORDER BY 1, 2"""
    assert sql(query) == sql(query, file="new.db")


def test_any_correction_predicts_the_days_of_format_1_anew():
    unpack(RELEASES[0])
    sql("UPDATE sky SET ghi_clear = 5000")  # stands for the older model's results
    daq("calibrate", "wind", "--from", "2026-01-01", "--gain", 2)
    assert export().ghi_clear.max() < 1361


def test_every_promised_name_is_still_there():
    found = reference.interface()
    gone = {owner: names - found.get(owner, set()) for owner, names in reference.promised().items()}
    assert len(gone) > 50
    assert {owner: names for owner, names in gone.items() if names} == {}

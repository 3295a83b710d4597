"""The work for a station of many channels grows no faster than their number."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from daq.common.aggregate import Aggregate
from daq.store import bulk, records, whole_records
from daq.store.database import Database
from tests.history.rig import SITE, day_rows, import_rows
from tests.support import channels_of, daq, export, write_station


def import_channels(count):
    names = [f"t{number}" for number in range(count)]
    write_station(site=SITE | {"database": f"{count}.db"}, channels=channels_of(**dict.fromkeys(names, "temperature")))
    time = pd.date_range("2025-03-18", periods=600, freq="1min", tz="UTC", name="time")
    import_rows(pd.DataFrame(np.arange(600 * count).reshape(600, count) % 50, time, names))


def calls_of(owner, name, monkeypatch):
    """Note the result of each call."""
    results, function = [], getattr(owner, name)

    def noting(*arguments):
        results.append(function(*arguments))
        return results[-1]

    monkeypatch.setattr(owner, name, noting)
    return results


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(records, "_ROWS_PER_CHUNK", 100)


def test_an_export_by_day_takes_as_many_steps_for_each_channel(monkeypatch):
    steps = {}
    for count in (16, 64):
        import_channels(count)
        added = calls_of(Aggregate, "add", monkeypatch)
        export("--every", "day")
        steps[count] = len(added)
    assert steps[64] <= 4 * steps[16]


def test_a_calibration_reads_only_its_own_channel(monkeypatch):
    import_channels(40)
    before = export()
    loaded = calls_of(whole_records, "load", monkeypatch)
    daq("calibrate", "t20", "--from", "2025-03-01", "--offset", 1)
    assert set().union(*loaded) == {"t20"}
    pd.testing.assert_frame_equal(export(), before.assign(t20=before.t20 + 1))


def test_a_calibration_of_one_component_judges_the_others_again():
    write_station(site=SITE, channels=channels_of(sun="ghi", sky="dhi"))
    sun = day_rows("2025-03-18").sun
    import_rows(pd.DataFrame({"sun": sun, "sky": sun / 2}))
    assert not export("--stats").sun_flags.str.contains("inconsistent").any()
    daq("calibrate", "sky", "--from", "2025-03-01", "--gain", 2.4)
    assert export("--stats").sun_flags.str.contains("inconsistent").any()


def test_banks_that_are_alike_are_read_with_one_query(monkeypatch):
    import_channels(40)
    queries = calls_of(bulk, "_query", monkeypatch)
    with Database(Path("40.db")) as database, database.reading() as tx:
        table = records.read(tx, 0, 2**32)
    assert len(queries) == 1
    values = np.column_stack([table.get(f"t{number}") for number in range(40)])
    assert np.array_equal(values, np.arange(600 * 40).reshape(600, 40) % 50)

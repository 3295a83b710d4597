"""Days come from the stored sums of their hours, and those always agree with the records."""

import numpy as np
import pandas as pd
import pytest

from daq.common.series import Records
from daq.store import bulk, records
from daq.store.database import Database
from tests.history.rig import CHANNELS, by_day, configure, day_rows, import_rows
from tests.support import channels_of, daq, export, sql

NOON = 1742385600  # of 2025-03-19, in UTC


def assert_as_from_records():
    def totals():
        return [export("--every", every) for every in ("hour", "3h", "day", "month")]

    stored = sql("SELECT * FROM hour_sums")
    with_sums = totals()
    sql("DELETE FROM hour_sums")
    for one, other in zip(with_sums, totals(), strict=True):
        pd.testing.assert_frame_equal(one, other, atol=1.1e-6, rtol=0)
    for row in stored:
        sql("INSERT INTO hour_sums VALUES (?, ?, ?, ?)", *row)


def test_an_export_by_day_reads_no_records(monkeypatch):
    configure()
    rows = day_rows("2025-03-18", 2)
    import_rows(rows)
    tables, read = set(), bulk.read
    monkeypatch.setattr(bulk, "read", lambda tx, table, *rest: tables.add(table.name) or read(tx, table, *rest))
    days = by_day()
    assert not tables & {"records", "sky"}
    assert days.tank.to_numpy() == pytest.approx(rows.tank.to_numpy().reshape(2, -1).mean(axis=1))
    assert days.sun_sum.to_numpy() == pytest.approx(rows.sun.to_numpy().reshape(2, -1).sum(axis=1) * 600e-6)


def test_a_record_counts_at_once_in_every_hour_that_it_reaches():
    configure()
    import_rows(day_rows("2025-03-19").drop(pd.date_range("2025-03-19 09:10Z", "2025-03-19 12:00Z", freq="10min")))
    late = Records.blank(np.array([NOON]), np.array([9000]))
    late.value[:] = 33
    with Database(configure().with_suffix(".db"), writable=True) as database, database.writing() as tx:
        records.add(tx, {"air": late})
    assert export("--every", "hour").air[9:12].tolist() == [33, 33, 33]


@pytest.mark.long
@pytest.mark.parametrize(  # the clocks change by an hour, not at all, and by half an hour
    ("zone", "date"),
    [("Africa/Cairo", "2025-04-23"), ("Asia/Kathmandu", "2025-04-23"), ("Australia/Lord_Howe", "2025-04-04")],
)
def test_the_sums_follow_every_change(zone, date):
    channels = CHANNELS | channels_of(vane="wind_direction")
    configure({"timezone": zone}, channels)
    rows = day_rows(date, 4)
    rows["vane"] = np.random.default_rng(1).normal(0, 40, len(rows)) % 360
    second, third = (f"{pd.Timestamp(date) + pd.Timedelta(days=days):%Y-%m-%d}" for days in (1, 2))
    import_rows(rows.drop(rows.index[200:230]))
    assert_as_from_records()
    import_rows(day_rows(second, 1, minutes=60) + 1)
    assert_as_from_records()
    for command in (
        ("calibrate", "sun", "--from", f"{second} 11:20", "--gain", 1.05),
        ("note", "Cleaned", "--from", f"{third} 10:05", "--to", f"{third} 14:00", "--mask", "sun"),
        ("undo", "last", "--yes"),
    ):
        daq(*command)
        assert_as_from_records()
    channels["wind"] = channels.pop("vane")
    configure({"timezone": "UTC", "latitude": 31}, channels)
    daq("rename", "vane", "wind")
    assert_as_from_records()
    daq("recompute", "--from", f"{third} 09:00")
    assert_as_from_records()

"""Which stored values a file's values stand for, when their times or intervals differ."""

from pathlib import Path

import pandas as pd

from tests.support import channels_of, daq, export, sql, write_station


def import_air(value, first, every_s, count, *options):
    """Import so many equal values. `first` is their first stamp, as a time of day."""
    write_station(channels=channels_of(air="temp_air"))
    times = pd.date_range(f"2025-03-11 {first}Z", periods=count, freq=f"{every_s}s")
    Path("a.csv").write_text("time,air\n" + "".join(f"{time.isoformat()},{value}\n" for time in times))
    return daq("import", "a.csv", *options).stderr


def stored():
    return sql("SELECT duration, value, count(*) FROM readings GROUP BY 1, 2 ORDER BY 1, 2")


def test_records_whose_stamps_are_a_little_off_stand_for_the_same_time():
    import_air(20, "12:00:00", 600, 3)
    assert "3 in conflict" in import_air(21, "12:00:30", 600, 3)
    assert stored() == [(600, 20, 3)]
    import_air(21, "12:00:30", 600, 3, "--replace")
    assert stored() == [(600, 21, 3)]


def test_records_of_another_length_are_kept_side_by_side():
    import_air(20, "12:00:00", 600, 3)
    assert "3 added" in import_air(21, "12:00:00", 1200, 3)
    assert stored() == [(600, 20, 3), (1200, 21, 3)]


def test_a_coarse_sample_replaces_all_the_fine_ones_in_its_interval():
    import_air(20, "12:00:06", 1, 29)
    import_air(21, "12:00:10", 10, 3, "--replace")
    assert export("--every", "sample").air.tolist() == [21, 21, 21]

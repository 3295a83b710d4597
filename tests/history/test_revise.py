"""Records that are made again after their samples have gone."""

import pytest
from pytest import approx

from tests.history.rig import day_rows, import_rows
from tests.support import Bench, daq, sql, write_station


@pytest.mark.parametrize(("gain", "expected"), [(2, (42, 40, 44, 2, 60)), (-1, (-21, -22, -20, 1, 60))])
def test_a_summary_without_its_samples_follows_a_gain_in_its_extremes_and_spread(gain, expected):
    Bench("2025-03-11T12:00+02:00", {"t": "temperature"}, {"t": lambda now: 20 + 2 * (now % 2)}).run(60)
    sql("DELETE FROM scans")
    daq("calibrate", "t", "--from", "2025-03-11", "--gain", gain)
    [record] = sql("SELECT value, minimum, maximum, std, count FROM readings")
    assert record == approx(expected)


def test_records_that_end_together_each_keep_their_own_cold_junction():
    couple = {"type": "thermocouple", "kind": "T", "cold_junction": "junction"}
    thermometer = {"quantity": "temperature"}
    write_station(channels={"junction": thermometer, "couple": thermometer | {"sensor": couple}})
    for minutes, junction in ((10, 20), (60, 30)):
        rows = day_rows("2025-03-18", minutes=minutes)[:12][[]]
        import_rows(rows.assign(**{"junction": junction, "couple [mV]": 0.0}), "--insist")
    daq("calibrate", "junction", "--from", "2025-03-01", "--offset", 1)
    # With no voltage, the tip is as warm as the terminals.
    found = sql("SELECT DISTINCT duration, round(value, 1) FROM readings WHERE channel = 'couple' ORDER BY 1")
    assert found == [(600, 21), (3600, 31)]

import math
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from daq.common.series import Timeline
from daq.store import records
from tests.support import DAQ, HEATER, HEATER_CHANNELS, Bench, at, bulk, daq, export, write_station

NOON = "2026-06-21T12:00+03:00"


def test_the_columns_of_each_kind_of_row():
    signals = {"poa": 800, "tank": 30, "air": 25}
    Bench(NOON, HEATER_CHANNELS, signals, bulk(), collectors={"roof": HEATER}).run(180)
    channels = ["time", "poa", "tank", "air"]
    assert list(export("--every", "sample")) == channels
    for every in ("record", "hour"):
        assert list(export("--every", every)) == [
            *channels,
            "solar_zenith",
            "ghi_clear",
            "roof_power",
            "roof_power_predicted",
        ]
    for every, label in (("day", "2026-06-21"), ("month", "2026-06")):
        rows = export("--every", every)
        assert rows.time.tolist() == [label]
        totals = {"poa_sum", "roof_q", "roof_q_predicted", "roof_q_clear", "roof_efficiency", "roof_solar_fraction"}
        assert totals < set(rows.dropna(axis=1))
    assert list(export("--channels", "air, poa"))[:4] == ["time", "air", "poa", "solar_zenith"]


def test_a_25_hour_day_and_the_record_at_midnight():
    site = bulk("10min", "10min") | {"timezone": "Europe/Vienna"}
    signal = {"x": lambda now: 151 if now == at("2026-10-26T00:00+01:00") else 1}
    Bench("2026-10-24T23:00+02:00", {"x": "other"}, signal, site).run(27 * 3600)
    days = export("--every", "day", "--stats")
    assert days.time.tolist() == ["2026-10-24", "2026-10-25", "2026-10-26"]
    assert days.x[1] == 2
    assert days.x_max[1] == 151
    assert days.x_count[1] == 150
    assert days.x_coverage[1] == 1
    hours = export("--every", "hour", "--from", "2026-10-25", "--to", "2026-10-25")
    assert hours.time[1:3].tolist() == ["2026-10-25T02:00:00+02:00", "2026-10-25T02:00:00+01:00"]
    assert len(hours) == 25
    assert hours.time.iloc[-1] == "2026-10-26T00:00:00+01:00"


def test_statistics_of_an_hour_are_those_of_its_samples():
    noise = np.random.default_rng(0)
    Bench(NOON, {"x": "other"}, {"x": lambda now: 1000 + noise.normal() + now % 600 / 50}, bulk("10s")).run(3600)
    samples, hour = export("--every", "sample").x, export("--every", "hour", "--stats").iloc[0]
    assert hour.x == approx(samples.mean(), abs=1e-5)
    assert hour.x_min == approx(samples.min(), abs=1e-5)
    assert hour.x_max == approx(samples.max(), abs=1e-5)
    assert hour.x_std == approx(samples.std(ddof=0), abs=1e-5)
    assert hour.x_count == 360


def test_night_offsets_count_as_zero_in_sums_only_and_gaps_as_nothing():
    def ghi(now):
        hour = (now - at("2026-06-21T00:00+03:00")) / 3600
        if 10 < hour <= 12:
            return 500
        if 12 < hour <= 18:
            return math.nan
        return -5

    Bench("2026-06-21T00:00+03:00", {"ghi": "ghi"}, {"ghi": ghi}, bulk("10min", "10min")).run(86400)
    day = export("--every", "day").iloc[0]
    assert day.ghi_sum == approx(3.6)
    assert day.ghi == approx((1000 - 80) / 18)
    assert day.ghi_coverage == approx(0.75)
    assert export("--every", "hour").ghi.isna().sum() == 6
    assert "2026-06-21T13:00:00+03:00,," in daq("export").stdout


@pytest.mark.long
def test_months_add_up_their_days_also_across_a_gap():
    bench = Bench("2026-01-31T11:00+02:00", {"ghi": "ghi"}, {"ghi": 500}, bulk("10min", "10min")).run(3600)
    for days in (30, 1):
        bench.clock.advance(days * 86400 - 3600)
        bench.run(3600)
    months = export("--every", "month")
    assert months.time.tolist() == ["2026-01", "2026-02", "2026-03"]
    assert months.ghi_sum.tolist() == approx([1.8, math.nan, 3.6], nan_ok=True)
    assert export("--every", "month", "--from", "2026-03-03").ghi_sum.tolist() == [1.8]


def test_the_size_of_the_chunks_changes_nothing(monkeypatch):
    signals = {"poa": lambda now: 600 + now % 97, "tank": lambda now: now % 86400 / 2000, "air": 25}
    Bench(NOON, HEATER_CHANNELS, signals, bulk(), collectors={"roof": HEATER}).run(3 * 3600)
    whole = [export("--stats", "--every", every) for every in ("record", "hour", "day")]
    monkeypatch.setattr(records, "rows_at_once", lambda _: 17)
    monkeypatch.setattr(records, "_ROWS_PER_CHUNK", 17)
    monkeypatch.setattr("daq.exchange.export._MEANS_AT_ONCE", 5)
    for every, expected in zip(("record", "hour", "day"), whole, strict=True):
        pd.testing.assert_frame_equal(export("--stats", "--every", every), expected, atol=2e-6)


def test_where_records_overlap_the_finer_count_and_no_time_twice():
    end, duration, value = np.array([[60, 120, 600, 900], [60, 60, 600, 600], [10, 20, 1, 1]])
    line = Timeline(end, duration, value.astype(float))
    assert line.integral(np.array([0]), np.array([900]), 1.0) == [900]
    assert line.integral(np.array([0, 90]), np.array([90, 900]), line.value).tolist() == [1200, 600 + 780]


def test_spans_and_a_growing_database():
    with Bench(NOON, {"x": "other"}, {"x": 1}, {"record_interval": "10s"}).running() as bench:
        bench.scan_for(35)
        assert len(export()) == 3
        span = ("--from", "2026-06-21T12:00:10", "--to", "2026-06-21T09:00:30Z")
        assert export(*span).time.tolist() == ["2026-06-21T12:00:20+03:00", "2026-06-21T12:00:30+03:00"]
        assert len(export("--every", "sample", *span)) == 20
        assert "no data in that span" in daq("export", "--to", "2026-06-20").stderr


@pytest.mark.parametrize("every", ["sample", "record", "hour", "day", "month"])
def test_a_station_without_data_exports_its_header_and_creates_nothing(every):
    write_station(channels={"x": {"quantity": "ghi"}})
    assert export("--every", every).empty
    assert not Path("station.db").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--channels", "tnak"], 'Did you mean "tank"?'),
        (["--from", "21/06/2026"], "Write it like 2026-06-21"),
        (["--from", "2026-06-22", "--to", "2026-06-20"], "Swap them"),
        (["-o", "log.doc"], "no export format for .doc"),
        (["-o", "nowhere/log.csv"], "does not exist"),
        (["-o", "station.db", "--format", "csv"], "own file"),
        (["--raw"], "--every sample"),
    ],
)
def test_a_bad_call_is_explained(arguments, message):
    write_station(channels={"tank": {"quantity": "temperature"}})
    assert message in daq("export", *arguments, status=2).stderr


def test_to_a_file_and_into_a_pipe_that_closes():
    Bench(NOON, {"x": "other"}, {"x": 1}, bulk("1s", "1s")).run(3000)
    daq("export", "-o", "log.csv")
    assert Path("log.csv").read_text() == daq("export").stdout
    with subprocess.Popen([*DAQ, "export"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""
        assert process.wait() == 0


def test_a_months_coverage_is_of_the_whole_month():
    Bench(NOON, {"x": "other"}, {"x": 1}, bulk("1h", "1h")).run(3 * 3600)
    assert export("--every", "month").x_coverage[0] == approx(3 / (30 * 24), abs=1e-6)

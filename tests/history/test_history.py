"""Importing over stored data, and correcting the past."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

from daq.history.recompute import Recomputer
from daq.store import records
from tests.support import CMP3, HEATER, HEATER_CHANNELS, Bench, at, bulk, channels_of, daq, export, sql, write_station

MORNING = "2026-06-21T09:00+03:00"
CHANNELS = HEATER_CHANNELS | {"poa": HEATER_CHANNELS["poa"] | {"sensor": CMP3}}
SIGNALS = {"poa": lambda now: 10 + now // 10 % 5 / 10, "tank": lambda now: 20 + (now - at(MORNING)) / 640, "air": 25}


def heater(**site):
    write_station(site=site, channels=channels_of(**CHANNELS), collectors={"roof": HEATER})


def log(file, first, last, step=60, factor=1):
    times = at(MORNING) + np.arange(first + step, last + 1, step)
    columns = {"time": pd.to_datetime(times, unit="s", utc=True), "poa": SIGNALS["poa"](times) * factor}
    pd.DataFrame(columns | {"tank": SIGNALS["tank"](times), "air": 25}).to_csv(file, index=False)
    return file


def live(**site):
    return Bench(MORNING, CHANNELS, SIGNALS, bulk("10s") | site, collectors={"roof": HEATER})


def fill(source, seconds):
    """Store so many seconds of the morning, polled "live" or imported as "records"."""
    if source == "live":
        live().run(seconds)
    else:
        daq("import", log("a.csv", 0, seconds))


def everything():
    return [export("--stats"), export("--every", "day"), export("--every", "sample", "--stats")]


def assert_same(ours, theirs):
    for one, other in zip(ours, theirs, strict=True):
        assert_frame_equal(one, other, atol=2e-6, rtol=1e-6)


def start_again(**site):
    for file in Path().glob("station.db*"):
        file.unlink()
    heater(**site)


def test_imported_samples_give_what_live_ones_give():
    live().run(7200)
    polled = everything()
    start_again()
    assert "720 as samples of 10s" in daq("import", log("a.csv", 0, 7200, 10)).stderr
    assert_same(everything(), polled)


@pytest.mark.parametrize("step", [10, 60])
def test_overlapping_files_in_any_order_add_nothing_twice(step):
    heater()
    daq("import", log("whole.csv", 0, 7200, step))
    whole = everything()
    start_again()
    daq("import", log("late.csv", 3000, 7200, step), log("early.csv", 0, 4230, step))
    assert "added" not in daq("import", "whole.csv").stderr
    assert_same(everything(), whole)


@pytest.mark.parametrize("step", [10, 60])
def test_a_conflict_is_reported_and_overwrites_only_when_asked(step):
    live().run(600)
    before = export()
    said = daq("import", log("a.csv", 0, 1200, step, factor=0.5)).stderr
    assert f"{600 // step} added, {600 // step} in conflict" in said
    assert "--replace" in said
    assert export().poa[:10].tolist() == before.poa.tolist()
    daq("import", "a.csv", "--replace")
    daq("recompute")
    assert export().poa.to_numpy() == approx(np.full(20, 360), rel=0.03)
    assert len(export("--every", "sample")) == (120 if step == 10 else 60)


@pytest.mark.parametrize("step", [10, 60])
def test_a_file_fills_the_gap_of_a_dead_sensor(step):
    bench = live()
    bench.signals["poa"] = math.nan
    bench.run(600)
    assert "poa ← poa (no unit stated, taken as the raw signal" in daq("import", log("a.csv", 0, 600, step)).stderr
    daq("recompute")
    rows = export("--stats")
    assert rows.poa.count() == 10
    assert rows.roof_power_predicted.count() == 9
    assert not rows.poa_flags.any()


@pytest.mark.parametrize("victim", [(records, "add"), (Recomputer, "_predict")])
@pytest.mark.long
def test_an_interrupted_import_is_simply_run_again(monkeypatch, victim):
    monkeypatch.setattr("daq.history.recompute._MOST_DAYS", 1)  # so that there is a second step to interrupt
    heater()
    daq("import", log("a.csv", 0, 3 * 86400))
    whole = everything()
    calls = []
    real = getattr(*victim)
    start_again()

    def interrupted(*arguments, **keywords):
        calls.append(arguments)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return real(*arguments, **keywords)

    monkeypatch.setattr(*victim, interrupted)
    daq("import", "a.csv", status=1)
    daq("import", "a.csv")
    assert_same(everything(), whole)


@pytest.mark.parametrize(
    "options", [(), ("--stats",), ("--every", "sample"), ("--every", "hour"), ("--every", "day"), ("--every", "month")]
)
def test_our_own_exports_import_back_unchanged(options):
    bench = live()
    bench.signals["air"] = lambda now: math.nan if now % 1800 < 70 else 25 + now % 7 / 10
    bench.run(7200)
    daq("export", *options, "-o", "ours.csv")
    assert "conflict" not in daq("import", "ours.csv", "--calibrated", "--dry-run").stdout
    start_again()
    daq("import", "ours.csv", "--calibrated")
    daq("recompute")
    theirs = pd.read_csv("ours.csv")
    coarse = {"hour", "day", "month"} & set(options)
    columns = ["time", "poa", "tank", "air"] if coarse else [name for name in theirs if not name.endswith("flags")]
    assert_frame_equal(export(*options)[columns], theirs[columns], atol=0.02, rtol=1e-6)
    if options == ("--stats",):
        assert export(*options).air_flags.tolist() == theirs.air_flags.fillna("").tolist()


@pytest.mark.parametrize("source", ["live", "records"])
def test_a_dated_calibration_gives_what_it_would_have_given_from_then(source):
    heater()
    fill(source, 7200)
    old = export("--stats")
    assert "Revised 60 records" in daq("calibrate", "poa", "--from", "2026-06-21T10:00", "--sensitivity", 20).stderr
    new = export("--stats")
    assert (new.poa / old.poa).tolist() == approx([1] * 60 + [0.71] * 60)
    daq("calibrate", "poa", "--from", "2026-01-01", "--sensitivity", 20)
    corrected = everything()
    assert daq("calibrate", "poa").stdout.count("sensitivity 20") == 2
    start_again()
    daq("calibrate", "poa", "--from", "2020-01-01", "--sensitivity", 20)
    fill(source, 7200)
    assert_same(corrected, everything())


def test_a_gain_and_offset_correct_any_channel_and_can_be_taken_back():
    heater()
    daq("import", log("a.csv", 0, 600))
    assert "--gain" in daq("calibrate", "air", "--from", "2026-06-21", "--sensitivity", 9, status=2).stderr
    daq("calibrate", "air", "--from", "2026-06-21", "--gain", 1.02, "--offset", -0.3)
    assert set(export().air) == {25.2}
    daq("calibrate", "air", "--from", "2026-06-21")
    assert set(export().air) == {25}


@pytest.mark.parametrize("source", ["live", "records"])
def test_a_mask_rejects_its_span_and_is_reversible(source):
    heater()
    fill(source, 1200)
    before = everything()
    daq("note", "Cleaned the dome", "--mask", "poa", "--from", "2026-06-21T09:05", "--to", "2026-06-21T09:10")
    rows = export("--stats")
    assert rows.index[rows.poa.isna()].tolist() == [5, 6, 7, 8, 9]
    assert rows.index[rows.poa_flags == "rejected masked"].tolist() == [5, 6, 7, 8, 9]
    assert rows.roof_power_predicted[5:10].isna().all()
    assert export("--every", "day").poa_sum[0] == approx(before[1].poa_sum[0] * 0.75, rel=0.01)
    assert "Cleaned the dome  [masks poa]" in daq("note").stdout
    daq("note", "--unmask", 1)
    assert_same(everything(), before)
    assert "no note 1 with a mask" in daq("note", "--unmask", 1, status=2).stderr


def test_recompute_follows_the_station_file_also_in_its_flags():
    heater(longitude=-150)
    daq("import", log("a.csv", 0, 3600))
    assert export().poa.count() == 0
    heater(record_interval="5min")
    daq("recompute")
    recomputed = everything()
    start_again()
    daq("import", "a.csv")
    assert_same(recomputed, everything())
    assert recomputed[0].poa.count() == 60


def test_corrections_reach_a_running_daemon_and_its_days_totals():
    with live(commit_interval="0s").running() as bench:
        bench.scan_for(610)
        daq("calibrate", "poa", "--from", "2026-06-21", "--sensitivity", 20)
        daq("note", "--mask", "air", "--from", "2026-06-21T09:08", "--to", "2026-06-21T09:13")
        bench.scan_for(590)
        while_running = everything()
    assert while_running[0].poa.to_numpy() == approx(np.full(20, 510), rel=0.01)
    assert while_running[0].air.isna().sum() == 5
    assert "revised 0 records" in daq("recompute").stderr
    assert_same(while_running, everything())
    assert sql("SELECT count(*) FROM changes WHERE pending") == [(0,)]


@pytest.mark.parametrize(
    ("counts", "pulses"),
    [
        ([65510, 65520, 65530, 4, 14], [math.nan, 10, 10, 10, 10]),
        ([39990, 40000, 0, 40020, 40030], [math.nan, 10, math.nan, 10, 10]),
        ([39990, 40000, 0, 1, 2], [math.nan, 10, math.nan, 1, 1]),
        ([490, 500, 0, 520, 530], [math.nan, 10, math.nan, 10, 10]),
        ([100, 110, 9e6, 130, 140], [math.nan, 10, math.nan, 10, 10]),
    ],
    ids=["wrap", "false zero", "reset", "false zero of a small count", "spike"],
)
def test_fault_13_a_pulse_meter_books_no_pulse_that_did_not_come(counts, pulses):
    meter = {"flow": {"quantity": "flow", "sensor": {"type": "pulse", "pulses_per_litre": 60}}}
    bench = Bench(MORNING, meter, {"flow": lambda now: counts[int(now - at(MORNING)) - 1]}, {"record_interval": "1s"})
    bench.run(3).run(2)  # the baseline outlives a restart
    assert export().flow.tolist() == approx(pulses, nan_ok=True)

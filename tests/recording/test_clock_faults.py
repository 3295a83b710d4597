"""Clocks that are wrong, step, or change for the summer."""

import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from daq.common.clock import SOFTWARE_DATE, SystemClock
from daq.daemon.daemon import Daemon
from daq.prediction.sky import Sky
from daq.station.load import load_station
from tests.daemon.support import NOON, counting, station_on
from tests.instant import TcpServer
from tests.support import Bench, alarms, at, bulk, channels_of, daq, events, export, samples, sql, write_station


def true_seconds(**site):
    """Its value is the true time since noon, whatever its clock says."""
    bench = Bench(NOON, {"x": "other"}, {}, {"record_interval": "10s"} | site)
    bench.signals["x"] = lambda _: bench.clock.monotonic() - at(NOON)
    bench.clock.earliest = SOFTWARE_DATE
    return bench


def assert_dated_truly(count):
    rows = samples().dropna()
    assert [at(time) - at(NOON) for time in rows.time] == rows.x.tolist()
    assert len(rows) == count


@pytest.mark.parametrize("back", [at(NOON) + 600, 900], ids=["to 1970", "to before the last scan"])
def test_fault_16_scans_of_a_clock_that_was_not_set_are_dated_when_it_is(back):
    bench = true_seconds().run(20)
    bench.clock.advance(580)
    bench.clock.step(-back)
    with bench.running():
        bench.scan_for(30)
        assert alarms() == ["clock-unset"]
        assert len(samples()) == 20
        bench.clock.step(back)
        bench.daemon.run_due()
        bench.scan_for(30)
        assert alarms() == []
    assert_dated_truly(80)
    assert export().x.tolist() == [5.5, 15.5, *np.arange(605.5, 660, 10)]
    assert sql("SELECT min(time) FROM events")[0][0] == at(NOON)
    assert events("gap") == [
        "No scans from 2026-06-21T12:00:20+03:00 to 2026-06-21T12:10:00+03:00: the daemon was stopped."
    ]


def test_fault_16_scans_that_are_never_dated_stay_apart_and_can_be_exported():
    bench = true_seconds()
    bench.clock.step(-at(NOON))
    bench.run(5)
    assert len(samples()) == 0
    assert samples("--undated").x.tolist() == [1, 2, 3, 4, 5]


def test_fault_16_a_clock_that_stays_behind_is_used_in_the_end_and_flagged():
    bench = true_seconds(**bulk("10min", "10min")).run(1200)
    bench.clock.step(-86400)
    bench.run(5400)
    assert samples().x_flags.str.contains("clock-doubt").tolist() == [True] * 6 + [False] * 5


@pytest.mark.parametrize("synchronised", [False, True])
def test_fault_16_a_step_flags_the_scans_before_it_unless_the_clock_was_synchronised(synchronised):
    bench = true_seconds()
    bench.clock.synchronised = synchronised
    with bench.running():
        bench.scan_for(20)
        bench.clock.step(300)
        bench.daemon.run_due()
        bench.scan_for(20)
    assert export("--stats").x_flags.tolist() == ["" if synchronised else "clock-doubt"] * 2 + [""] * 2
    assert sql("SELECT until - time FROM events WHERE kind = 'clock-step'") == [(300,)]


class SteppingClock(SystemClock):
    def __init__(self):
        super().__init__()
        self.earliest = 0


@pytest.mark.parametrize("back", [120, 365 * 86400])
def test_fault_17_polling_goes_on_when_the_clock_steps_back(back):
    polled = threading.Semaphore(0)
    device = counting(tcp=True, on_poll=polled.release)
    clock = SteppingClock()
    with TcpServer([device]) as bus, Daemon(load_station(station_on(x={"port": bus.port})), clock) as daemon:
        thread = threading.Thread(target=daemon.run)
        thread.start()
        try:
            assert all(polled.acquire(timeout=30) for _ in range(3))
            clock.offset -= back
            assert all(polled.acquire(timeout=30) for _ in range(5))
        finally:
            daemon.stop()
            thread.join()
    assert sorted(samples().x.dropna()) == list(range(1, device.requests + 1))
    assert events("clock-step") == [f"The clock stepped back by {back}.0 s."]


@pytest.mark.parametrize(("start", "hours"), [("2026-03-29T00:00+01:00", 23), ("2026-10-25T00:00+02:00", 25)])
def test_fault_18_summer_time_neither_stalls_nor_doubles_anything(start, hours):
    Bench(start, {"x": "other"}, {"x": 1}, bulk("30min", "1h") | {"timezone": "Europe/Berlin"}).run(hours * 3600)
    assert set(np.diff([at(time) for time in samples().time])) == {1800}
    assert export("--every", "day", "--stats")[["time", "x_count", "x_coverage"]].to_numpy().tolist() == [
        [start[:10], 2 * hours, 1]
    ]


def test_fault_20_a_naive_time_is_refused_and_one_instant_has_one_prediction():
    write_station(channels=channels_of(ghi="ghi"))
    Path("naive.csv").write_text("time,ghi\n2026-06-21 09:00,900\n2026-06-21 09:01,900\n")
    assert "--timezone" in daq("import", "naive.csv", status=2).stderr
    found = []
    for zone in ("UTC", "Asia/Tokyo", "America/Los_Angeles"):
        Path("station.db").unlink(missing_ok=True)
        Bench(NOON, {"ghi": "ghi"}, {"ghi": 900}, bulk() | {"timezone": zone}).run(120)
        found.append(export().ghi_clear.tolist())
    assert found[0] == found[1] == found[2]


def test_fault_21_hourly_means_of_the_model_itself_leave_no_residual():
    bench = Bench("2026-06-21T05:00+03:00", {"ghi": "ghi"}, {}, bulk("1min", "1h"))
    bench.signals["ghi"] = lambda now: Sky(bench.station, np.array([int(now) - 30]), np.array([0])).ghi_clear[0]
    bench.run(4 * 3600)
    rows = export()
    assert rows.ghi.tolist() == approx(rows.ghi_clear.tolist(), abs=0.01)
    assert rows.ghi.max() > 400


def test_fault_22_the_midnight_record_closes_its_day_and_records_count_by_their_length():
    midnight = at("2026-06-22T00:00+03:00")

    def x(now):
        if now == midnight:
            return 1000
        return 10 if now <= midnight - 600 else 40

    Bench("2026-06-21T23:30+03:00", {"x": "other"}, {"x": x}, bulk("1min", "5min")).run(1200)
    Bench("2026-06-21T23:50+03:00", {"x": "other"}, {"x": x}, bulk("1min", "1min")).run(720)
    before = export("--every", "day", "--stats")
    assert before[["x", "x_max", "x_coverage"]].to_numpy() == approx(
        np.array([[52, 1000, 30 / 1440], [40, 40, 2 / 1440]]), abs=1e-5
    )
    daq("recompute")
    pd.testing.assert_frame_equal(export("--every", "day", "--stats"), before)

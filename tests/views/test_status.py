"""The status that the console, the page and scripts are given."""

from dataclasses import replace
from pathlib import Path

import h5py
from pytest import approx

from daq.common.clock import ManualClock
from daq.common.quantities import QUANTITIES
from daq.station.load import load_station
from daq.views.status import StatusReader
from daq.views.web.app import Page
from tests.support import Bench, at, bulk, daq
from tests.views.support import MORNING, status_of


def test_a_value_is_not_stale_while_newer_ones_may_await_their_commit():
    bench = Bench(MORNING, {"x": "other"}, {"x": 5}, bulk("1min") | {"commit_interval": "10min"}).run(120)
    bench.clock.advance(12 * 60)
    assert status_of(bench).channels["x"].flags == []
    bench.clock.advance(2 * 60)
    assert status_of(bench).channels["x"].flags == ["stale"]


def test_todays_irradiation_counts_the_night_offset_as_zero():
    bench = Bench("2026-06-21T01:00+03:00", {"ghi": "ghi"}, {"ghi": -5}, bulk()).run(600)
    today = status_of(bench).today
    assert today.irradiation == 0
    assert today.coverage == approx(10 / 70)


def test_a_quantitys_definition_reaches_the_status_the_charts_and_netcdf(monkeypatch):
    level = replace(QUANTITIES["other"], unit="mm", title="Level", cf_name="depth")
    monkeypatch.setitem(QUANTITIES, "other", level)  # the names that a station file accepts are fixed at import
    bench = Bench(MORNING, {"x": "other"}, {"x": 5}, bulk()).run(120)
    assert status_of(bench).channels["x"].unit == "mm"
    chart = Page([bench.station], bench.clock).app.test_client().get("/api/0/charts").json["charts"][-1]
    assert chart["title"] == "Level"
    assert chart["unit"] == "mm"
    daq("export", "-o", "a.nc")
    with h5py.File("a.nc") as found:
        assert found["x"].attrs["units"] == b"mm"
        assert found["x"].attrs["standard_name"] == b"depth"


def test_an_edit_that_no_daemon_has_loaded_is_named_and_changes_no_day():
    Bench("2026-06-21T12:00+03:00", {"x": "other"}, {"x": 1}).run(2)
    file = Path("station.toml")
    file.write_text(file.read_text().replace("Africa/Cairo", "Asia/Tokyo"))
    status = StatusReader(load_station(file), ManualClock(at("2026-06-21T12:01+03:00"))).read()
    assert "no daemon has loaded" in status.warnings[0]
    assert status.today.edges[0] == at("2026-06-21T00:00+03:00")

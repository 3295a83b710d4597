"""The console's panel of measured beside predicted figures."""

import math
from dataclasses import replace

from pytest import approx

from daq.views.comparison import comparison_lines
from daq.views.notation import Notation
from tests.collectors.support import LOOP, LOOP_CHANNELS
from tests.support import Bench, at, bulk, export
from tests.views.support import MORNING, heater, status_of


def cells_after(label, status):
    [line] = [line.plain for line in comparison_lines(status, Notation()) if line.plain.startswith(label)]
    return line.removeprefix(label).split()


def with_powers(status):
    powers = {"power": 2500.0, "power_predicted": 2750.0, "power_clear": 4000.0}
    return replace(status, collectors={"roof": status.collectors["roof"] | powers})


def test_powers_are_in_kilowatts():
    status = with_powers(status_of(heater().run(900)))
    assert cells_after("power kW 10min", status) == ["2.50", "2.75", "4.00"]


def test_at_night_no_power_is_predicted_for_a_loop():
    signals = {"inlet": 30, "outlet": 35, "flow": 2, "air": 25, "poa": 800}
    bench = Bench(MORNING, LOOP_CHANNELS, signals, bulk(), collectors={"roof": LOOP}).run(180)
    status = replace(with_powers(status_of(bench)), solar_zenith=91)
    assert cells_after("power kW 1min", status) == ["2.50", "–", "–"]


def test_a_tank_is_predicted_by_night_too():
    status = replace(with_powers(status_of(heater().run(900))), solar_zenith=91)
    assert cells_after("power kW 10min", status) == ["2.50", "2.75", "4.00"]


def test_a_tanks_power_is_steady_though_its_probe_wavers():
    bench = heater(**bulk())
    bench.signals["tank"] = lambda now: 20 + (now - at(MORNING)) / 600 + 0.015 * (now // 60 % 3 - 1)
    roof = status_of(bench.run(1200)).collectors["roof"]
    assert export().roof_power.tail(3).max() > 2800
    assert roof["power"] == approx(360 * 4186 / 600, rel=0.04)


def test_measured_and_predicted_power_leave_out_the_same_minutes():
    bench = heater(**bulk())
    bench.signals["poa"] = lambda now: math.nan if 840 < now - at(MORNING) <= 1020 else 650 + now % 7
    roof = status_of(bench.run(1200)).collectors["roof"]
    minutes = export().tail(10).dropna(subset=["roof_power", "roof_power_predicted"])
    assert len(minutes) <= 7
    assert roof["power_span_s"] == 60 * len(minutes)
    assert roof["power_predicted"] == approx(minutes.roof_power_predicted.mean())


def test_power_is_gone_as_soon_as_the_probe_is():
    bench = heater(**bulk()).run(900)
    bench.signals["tank"] = math.nan
    assert math.isnan(status_of(bench.run(120)).collectors["roof"]["power"])


def test_a_stale_irradiance_is_not_set_beside_the_present_clear_sky():
    bench = heater().run(600)
    bench.clock.advance(3600)
    assert cells_after("ghi", status_of(bench))[0] == "–"

"""The console's panel of measured beside predicted figures."""

from dataclasses import replace

from daq.views.comparison import comparison_lines
from tests.views.support import heater, status_of


def cells_after(label, status):
    [line] = [line.plain for line in comparison_lines(status) if line.plain.startswith(label)]
    return line.removeprefix(label).split()


def with_powers(status):
    powers = {"power": 2500.0, "power_predicted": 2750.0, "power_clear": 4000.0}
    return replace(status, collectors={"roof": status.collectors["roof"] | powers})


def test_powers_are_in_kilowatts():
    status = with_powers(status_of(heater().run(600)))
    assert cells_after("power kW", status) == ["2.50", "2.75", "4.00"]


def test_at_night_no_power_is_predicted():
    status = replace(with_powers(status_of(heater().run(600))), solar_zenith=91)
    assert cells_after("power kW", status) == ["2.50", "–", "–"]


def test_a_stale_irradiance_is_not_set_beside_the_present_clear_sky():
    bench = heater().run(600)
    bench.clock.advance(3600)
    assert cells_after("ghi W/m²", status_of(bench))[0] == "–"

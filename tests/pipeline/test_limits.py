"""The limits of each quantity, the keys that change them, and codes of no value."""

import math

import numpy as np
import pytest
from pytest import approx

from tests.collectors.support import import_minutes
from tests.support import Bench, at, daq, export, samples

NOON = "2026-06-21T12:00+03:00"


def flags_of(channel, values):
    import_minutes(NOON, len(values), {"x": channel}, {"x": values})
    return export("--stats").x_flags.tolist()


@pytest.mark.parametrize(
    ("quantity", "lowest", "highest"),
    [("temp_air", -90, 80), ("temperature", -100, 1820), ("relative_humidity", -5, 110), ("wind_speed", -1, 115)],
)
def test_what_is_physically_impossible_is_rejected(quantity, lowest, highest):
    found = flags_of(quantity, [lowest - 0.5, lowest + 0.5, highest - 0.5, highest + 0.5])
    assert ["rejected impossible" in flags for flags in found] == [True, False, False, True]


@pytest.mark.parametrize(
    ("channel", "largest"),
    [
        ("temp_air", 3),
        ("temperature", 45),
        ("relative_humidity", 15),
        ("wind_speed", 20),
        ("ghi", 1060),
        ({"quantity": "temperature", "max_step": 2}, 2),
    ],
)
def test_a_step_within_a_minute_is_flagged_beyond_its_limit(channel, largest):
    assert flags_of(channel, [10, 10 + largest - 0.1, 9.8]) == ["", "", "step"]


@pytest.mark.parametrize(
    ("channel", "value", "minutes"),
    [
        ("temp_air", 20, 180),
        ("wind_speed", 3, 120),
        ("wind_speed", 0.4, None),
        ("relative_humidity", 100, None),
        ({"quantity": "other", "stuck_after": "10min"}, 7, 10),
        ({"quantity": "flow", "stuck_after": "10min"}, 0, None),
    ],
)
def test_a_flat_line_is_flagged_after_its_time_unless_the_quantity_rests_there(channel, value, minutes):
    found = flags_of(channel, [value] * 400)
    assert (found.index("stuck") if "stuck" in found else None) == minutes


def test_no_step_is_judged_across_a_gap():
    assert flags_of("wind_speed", [1, 2, 3, 4] + [np.nan] * 11 + [50, 51, 52, 53])[-4] == ""


def test_range_flags_both_sides():
    assert flags_of({"quantity": "other", "range": [2, 4]}, [1.9, 2, 4, 4.1]) == ["range", "", "", "range"]


def test_too_much_diffuse_light_is_inconsistent_without_a_beam_sensor():
    import_minutes(NOON, 2, {"ghi": "ghi", "dhi": "dhi"}, {"ghi": 400, "dhi": [410, 430]})
    assert export("--stats").ghi_flags.tolist() == ["", "inconsistent"]


def test_a_tilted_plane_may_get_what_would_be_rare_on_the_horizontal():
    channels = {"ghi": "ghi", "east": {"quantity": "poa", "tilt": 70, "azimuth": 80}, "unknown": "poa"}
    channels["west"] = {"quantity": "poa", "tilt": 70, "azimuth": 260}
    import_minutes("2026-06-21T07:45+03:00", 2, channels, dict.fromkeys(channels, 620))
    row = export("--stats").iloc[0]
    assert {name: row[f"{name}_flags"] for name in channels} == {
        "ghi": "rare",
        "east": "",
        "unknown": "",
        "west": "rare",
    }


@pytest.mark.parametrize(
    ("channel", "raw", "value"),
    [
        ({"quantity": "temperature"}, 888.8, math.nan),
        ({"quantity": "temperature", "raw_unit": "degF"}, 999.9, math.nan),
        ({"quantity": "temperature", "sensor": {"type": "linear", "offset": 0.3}}, -88.8, math.nan),
        ({"quantity": "temperature", "sensor": {"type": "linear", "gain": 0.01}}, 9999, 99.99),
        ({"quantity": "temperature"}, 888.7, 888.7),
        ({"quantity": "ghi"}, 888.8, 888.8),
    ],
)
def test_a_polled_thermometers_code_is_no_value_but_a_raw_count_or_another_quantity_is(channel, raw, value):
    Bench(NOON, {"x": channel}, {"x": raw}).run(1)
    assert samples().x[0] == approx(value, nan_ok=True)
    assert samples().x_flags[0] == ("rejected no-value" if math.isnan(value) else "")
    assert samples("--raw").x[0] == approx(raw)


@pytest.mark.parametrize(("keys", "flow"), [({}, 30), ({"max_flow": 20}, math.nan)])
def test_a_count_that_is_faster_than_max_flow_is_no_flow(keys, flow):
    meter = {"quantity": "flow", "sensor": {"type": "pulse", "pulses_per_litre": 10} | keys}
    Bench(NOON, {"x": meter}, {"x": lambda now: 5 * (now - at(NOON))}).run(3)
    assert samples().x[2] == approx(flow, nan_ok=True)


@pytest.mark.parametrize(
    ("milliamps", "flags"), [(3.5, "rejected open-input"), (3.8, ""), (20.5, ""), (21.2, "rejected overload")]
)
def test_a_current_loop_fails_at_namurs_levels(milliamps, flags):
    Bench(NOON, {"x": {"quantity": "other", "sensor": {"type": "4-20mA", "range": [0, 16]}}}, {"x": milliamps}).run(1)
    assert samples().x_flags[0] == flags


def test_a_mask_rejects_each_imported_mean_that_it_touches():
    import_minutes(NOON, 40, {"x": "other"}, {"x": [1, 2, 3, 4]}, step=10)
    daq("note", "Cleaned", "--from", "2026-06-21T12:12", "--to", "2026-06-21T12:23", "--mask", "x")
    assert export().x.tolist() == approx([1, math.nan, math.nan, 4], nan_ok=True)

"""Calibration and flags, through the daemon."""

import math

import pytest
from pytest import approx

from tests.support import CMP3, Bench, at, bulk, export, sql

NOON, NIGHT = "2026-06-21T12:00+03:00", "2026-06-21T01:00+03:00"


def one_sample(channel, raw, when=NOON):
    Bench(when, {"x": channel}, {"x": raw}).run(1)
    row = export("--every", "sample", "--stats").iloc[0]
    return row.x, row.x_flags


@pytest.mark.parametrize(
    ("quantity", "sensor", "unit", "raw", "expected"),
    [
        ("ghi", CMP3 | {"sensitivity": 16.51}, "mV", 13.41, 812.2),
        ("ghi", CMP3 | {"sensitivity": 30.95}, "V", 0.03095, 1000),
        ("ghi", CMP3, "W/m2", 640, 640),
        ("ghi", CMP3 | {"sensitivity": 10, "mv_per_ma": 2}, "mA", 8, 800),
        ("ghi", {"type": "4-20mA", "range": [0, 1600]}, "mA", 12, 800),
        ("ghi", {"type": "4-20mA", "range": [0, 1600], "shunt": 50}, "V", 0.6, 800),
        ("ghi", {"type": "linear", "gain": 2200, "offset": -200, "signal_unit": "V"}, "mV", 500, 900),
        ("wind_speed", {"type": "linear", "signal": [0.4, 2], "range": [0, 32]}, "V", 1.2, 16),
        ("temperature", {"type": "thermocouple", "kind": "K", "cold_junction": 25}, "mV", 3.096, 100),
        ("temperature", {"type": "thermocouple", "kind": "T", "offset": -0.4}, "degC", 60, 59.6),
        ("temp_air", None, "K", 300, 26.85),
        ("flow", None, "m3/h", 0.6, 10),
    ],
)
def test_calibration(quantity, sensor, unit, raw, expected):
    channel = {"quantity": quantity, "raw_unit": unit} | ({"sensor": sensor} if sensor else {})
    assert one_sample(channel, raw) == (approx(expected, abs=0.05), "")
    assert export("--every", "sample", "--raw").x[0] == approx(raw)


def test_a_cold_junction_on_another_channel_and_its_loss():
    couple = {"quantity": "temperature", "raw_unit": "mV"}
    couple["sensor"] = {"type": "thermocouple", "kind": "T", "cold_junction": "block"}
    signals = {"hot": 4.279 - 0.992, "block": lambda now: 25 if now % 2 else math.nan}
    Bench(NOON, {"hot": couple, "block": "temperature"}, signals).run(2)
    rows = export("--every", "sample", "--stats")
    assert rows.hot.tolist() == approx([100, math.nan], abs=0.02, nan_ok=True)
    assert rows.hot_flags[1] == "no-cold-junction"


def test_a_broken_current_loop_is_no_reading():
    value, flags = one_sample({"quantity": "flow", "sensor": {"type": "4-20mA", "range": [0, 20]}}, 0.01)
    assert math.isnan(value)
    assert flags == "rejected open-input"


@pytest.mark.parametrize(
    ("model", "when", "irradiance", "flags"),
    [
        ("CMP3", NIGHT, -8, ""),
        ("CMP3", NIGHT, -25, "rare"),
        ("CMP3", NIGHT, -51, "rejected impossible"),
        ("CMP11", NIGHT, -8, "rare"),
        ("CMP11", NIGHT, -12, "rejected impossible"),
        ("CMP3", NIGHT, 70, "rare"),
        ("CMP3", NIGHT, 800, "rejected impossible"),
        ("CMP3", NOON, 1400, ""),
        ("CMP3", NOON, 1700, "rare"),
        ("CMP3", NOON, 2100, "rejected impossible"),
    ],
)
def test_irradiance_limits_follow_the_sun_and_the_sensors_class(model, when, irradiance, flags):
    value, found = one_sample({"quantity": "ghi", "sensor": CMP3 | {"model": model}}, irradiance * 0.0142, when)
    assert found == flags
    assert math.isnan(value) if "rejected" in flags else value == approx(irradiance)
    assert sql("SELECT value FROM readings") == [(approx(irradiance),)]


def test_a_rejected_sample_stays_out_of_its_record_and_a_flagged_one_stays_in():
    channel = {"quantity": "temp_air", "range": [0, 20.5]}
    signal = {10: 6553.5, 20: 26, 30: math.nan}
    Bench(NOON, {"t": channel}, {"t": lambda now: signal.get(now % 60, 20)}).run(60)
    row = export("--stats").iloc[0]
    assert row.t == approx((57 * 20 + 26) / 58)
    assert row.t_min == approx(20)
    assert row.t_max == approx(26)
    assert row.t_count == approx(58)
    assert row.t_flags == "impossible range step no-value"


def test_a_flat_line_is_flagged_in_daylight_only_and_across_a_restart():
    bench = Bench("2026-06-21T04:00+03:00", {"ghi": "ghi"}, {"ghi": 3}, bulk()).run(160 * 60)
    bench.run(40 * 60)
    rows = export("--stats").set_index("time")
    assert rows.ghi.eq(3).all()
    # The sun passes 5° after 06:24.
    assert rows.index[rows.ghi_flags == "stuck"][0] == "2026-06-21T06:54:00+03:00"


def test_global_irradiance_is_compared_with_its_parts():
    signals = {"ghi": lambda now: 950 if now <= at(NOON) + 60 else 700, "dni": 850, "dhi": 120}
    Bench(NOON, {name: name for name in signals}, signals, bulk()).run(120)
    assert export("--stats").ghi_flags.tolist() == ["", "inconsistent"]


def test_an_edited_sensitivity_holds_from_when_it_is_loaded():
    for start, sensitivity in ((NOON, 10), ("2026-06-21T12:01:01+03:00", 20)):
        Bench(start, {"ghi": {"quantity": "ghi", "sensor": CMP3 | {"sensitivity": sensitivity}}}, {"ghi": 8}).run(59)
    assert export().ghi.tolist() == [800, 400]
    assert export("--every", "sample").ghi.tolist() == [800] * 59 + [400] * 59
    assert sql("SELECT subject FROM events WHERE kind = 'calibration'") == [("ghi",)]

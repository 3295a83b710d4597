"""Power and flow from a meter's running total."""

import math
from datetime import UTC, datetime
from pathlib import Path

import pytest
from pytest import approx

from tests.support import Bench, Simulated, at, channels_of, daq, export, samples, sql, write_station

NOON = "2025-03-11T12:00+02:00"
KWH = {"quantity": "power", "unit": "kWh"}
S0 = {"quantity": "power", "sensor": {"type": "pulse", "pulses_per_kwh": 500}}
NAN = math.nan


def import_totals(totals, channel=KWH, title="x", seconds=None, options=(), status=0):
    """Import a row a minute, or one at each of the `seconds` after noon. A total of None has no row."""
    write_station(channels=channels_of(x=channel))
    rows = [f"time,{title}"]
    for second, total in zip(seconds or range(60, 60 * len(totals) + 1, 60), totals, strict=True):
        if total is not None:
            rows.append(f"{datetime.fromtimestamp(at(NOON) + second, UTC).isoformat()},{total}")
    Path("log.csv").write_text("\n".join(rows) + "\n")
    return daq("import", "log.csv", *options, status=status)


def poll(total_at, channel=KWH):
    """Make a bench that polls every 10 s. `total_at` takes the seconds since noon."""
    return Bench(NOON, {"x": channel}, {"x": lambda now: total_at(now - at(NOON))}, {"sample_interval": "10s"})


def booked_kwh():
    return sql("SELECT sum(value_0 * coalesce(covered_0, duration)) / 3.6e6 FROM records WHERE flags_0 & 1 = 0")[0][0]


@pytest.mark.parametrize(
    ("quantity", "unit", "rise", "rate"),
    [
        ("power", "Wh", 30, 1800),
        ("power", "kWh", 0.03, 1800),
        ("power", "MWh", 0.00003, 1800),
        ("power", "0.01 kWh", 3, 1800),
        ("power", "J", 108_000, 1800),
        ("power", "kJ", 108, 1800),
        ("power", "MJ", 0.108, 1800),
        ("flow", "L", 7, 7),
        ("flow", "m3", 0.007, 7),
    ],
)
def test_the_rate_of_a_total_is_its_rise_in_a_minute(quantity, unit, rise, rate):
    import_totals([5, 5 + rise, 5 + 2 * rise], {"quantity": quantity, "unit": unit})
    assert export().x.tolist() == approx([NAN, rate, rate], nan_ok=True)


@pytest.mark.parametrize("title", ["x (kWh)", "x [kWh]", "x_kWh", "x\n,kWh"])
def test_a_files_header_says_that_it_holds_a_total(title):
    result = import_totals([5, 5.03], "power", title, options=("--map", "2=x"))
    assert "running total" in result.output
    assert export().x[1] == approx(1800)


def test_the_total_that_a_file_states_wins_over_the_channels():
    import_totals([5000, 5030], KWH, "x (Wh)")
    assert export().x[1] == approx(1800)


def test_a_rate_that_the_channel_states_wins_over_a_files_total():
    import_totals([7, 7], {"quantity": "flow", "unit": "L/min"}, "x (L)")
    assert export().x.tolist() == [7, 7]


def test_a_total_is_no_calibrated_value():
    result = import_totals([5, 6], title="x (kWh)", options=["--calibrated"], status=2)
    assert "without --calibrated" in result.stderr


@pytest.mark.parametrize(
    ("totals", "kwh"),
    [
        ([5, 5, 5.1, 5.1, 5.1, 5.2], 0.2),
        ([0, 0, 0.1, 0.2], 0.2),
        ([5, 5.1, None, None, 5.4, 5.5, 5.6], 0.6),
        ([5, 5.1, "", 5.3, 5.4], 0.4),
        ([5, 5.1, *[None] * 11, 6, 6.1], 0.2),
        ([5, 5.1, 0, 5.3, 5.4], 0.4),
        ([5, 5.1, 0, 0, 0, 5.3, 5.4], 0.4),
        ([5, 5.1, *[0] * 15, 5.3, 5.4], 0.2),
        ([5, 0, 5.1, 5.2], 0.2),
        ([0, 4000, 4000.1], 0.1),
        ([5, 5.1, 0, 0.1, 0.2], 0.3),
        ([655.2, 655.3, 0.04, 0.14], 0.2),
        ([5, 5.1, 9999, 5.3, 5.4], 0.4),
    ],
    ids=[
        "coarse",
        "new meter",
        "missing rows",
        "empty cell",
        "long gap",
        "false zero",
        "three false zeros",
        "zeros for long",
        "false zero second",
        "false zero first",
        "reset",
        "wrap",
        "spike",
    ],
)
def test_imported_records_book_what_the_meter_counted_and_no_more(totals, kwh):
    import_totals(totals)
    assert booked_kwh() == approx(kwh)


def test_the_value_that_holds_a_gap_is_flagged():
    import_totals([5, 5.1, 5.2, None, 5.4, 5.5])
    assert export("--stats").x_flags.tolist() == ["counter-break", "", "", "counter-break", ""]


def test_rows_of_unequal_length_book_each_rise_once():
    seconds = [60, 121, 180, 240, 302, 360, 421, 480, 540]
    import_totals([5 + second / 1800 for second in seconds], seconds=seconds)
    assert export().x[1:].tolist() == approx([2000] * 8)


@pytest.mark.parametrize(("keys", "kwh"), [({}, 5.1), ({"range": [0, 3000]}, 0.1)])
def test_a_rise_beyond_the_channels_range_is_not_booked(keys, kwh):
    import_totals([5, 10, 10.1], KWH | keys)
    assert booked_kwh() == approx(kwh)


@pytest.mark.parametrize("channel", [KWH, S0], ids=["kWh", "S0"])
def test_imported_records_follow_one_gain_after_another(channel):
    import_totals([5, 5.03, 5.06] if channel is KWH else [100, 115, 130], channel)
    for gain in (3, 2):
        daq("calibrate", "x", "--from", "2025-03-11", "--gain", gain)
    assert export().x.tolist() == approx([NAN, 3600, 3600], nan_ok=True)


def test_records_that_were_taken_for_watts_are_put_right_by_their_unit():
    import_totals([5, 5.03, 5.06], "power")
    write_station(channels=channels_of(x=KWH))
    daq("calibrate", "x", "--from", "2025-03-11")
    assert export().x.tolist() == approx([NAN, 1800, 1800], nan_ok=True)


def coarse(seconds):
    """A 6 kW element on a meter with steps of an eighth of a kWh, which come at 75, 150 and 225 s."""
    return 50 + seconds // 75 / 8


@pytest.mark.parametrize("lost", [(70, 80), (110, 120, 130, 140, 150), range(60, 200)], ids=str)
@pytest.mark.parametrize("reading", [NAN, 0])
def test_a_polled_coarse_meter_books_its_rise_across_a_gap(lost, reading):
    poll(lambda seconds: reading if seconds in lost else coarse(seconds)).run(240)
    assert booked_kwh() == approx(3 / 8)
    assert samples().x.sum() * 10 / 3.6e6 == approx(3 / 8)


def test_a_gap_within_a_record_leaves_its_mean_right():
    poll(lambda seconds: NAN if seconds in (80, 90) else seconds / 2, KWH | {"unit": "Wh"}).run(120)
    assert export().x.tolist() == approx([1800, 1800])


def test_a_polled_meter_books_its_rise_across_a_restart():
    bench = poll(coarse).run(130)
    bench.clock.advance(40)
    bench.run(70)
    assert booked_kwh() == approx(3 / 8)


@pytest.mark.parametrize("has_samples", [True, False])
def test_polled_records_follow_a_gain(has_samples):
    poll(lambda seconds: NAN if seconds in (120, 130) else coarse(seconds)).run(240)
    if not has_samples:
        sql("DELETE FROM scans")
    daq("calibrate", "x", "--from", "2025-03-11", "--gain", 2)
    assert booked_kwh() == approx(6 / 8)


@pytest.mark.parametrize(("unit", "signal"), [("counts", lambda seconds: seconds // 5), ("Hz", lambda seconds: 0.2)])
def test_an_s0_meter_gives_power_from_its_count_or_its_frequency(unit, signal):
    poll(signal, S0 | {"raw_unit": unit}).run(120)
    assert export().x.tolist() == approx([1440, 1440])


@pytest.mark.parametrize(
    ("device", "source"),
    [
        ({"driver": "modbus", "port": "unused"}, {"register": 0, "type": "float32"}),
        ({"driver": "campbell", "url": "http://192.0.2.1", "table": "Minutes", "utc_offset": "+02:00"}, "x"),
    ],
    ids=["polled", "logger"],
)
def test_a_simulated_meter_gives_its_power(device, source):
    channels = {"x": KWH | {"device": "box", "input": source}}
    station = Simulated(NOON, {"box": device}, channels, lambda name, time: 1800, {"sample_interval": "30s"})
    with station.running():
        station.scans(8)
    assert sql("SELECT value FROM readings ORDER BY time DESC LIMIT 2") == [approx((1800,), rel=0.001)] * 2


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        (S0 | {"quantity": "flow"}, '`pulses_per_kwh` measures "power"'),
        (S0 | {"sensor": {"type": "pulse", "pulses_per_litre": 1}}, '`pulses_per_litre` measures "flow"'),
        (S0 | {"sensor": {"type": "pulse"}}, "either `pulses_per_litre`"),
        (S0 | {"sensor": S0["sensor"] | {"max_flow": 5}}, "is for a flow meter"),
        (KWH | {"unit": "L"}, "does not give W"),
        (KWH | {"unit": "mWh"}, "does not give W"),
    ],
)
def test_a_meter_that_does_not_suit_its_channel_is_refused(channel, message):
    write_station(channels=channels_of(x=channel))
    assert message in daq("export", status=2).stderr

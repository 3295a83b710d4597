"""Computed channels, and directions."""

import contextlib
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from daq.analysis.curves import curves
from daq.station.formula import parse_formula
from daq.station.load import load_station
from daq.store.source import open_source
from drivers.common.schema import SettingsError
from tests.daemon.support import NOON
from tests.history.rig import CHANNELS, Q, by_day, configure, day_rows, import_rows
from tests.support import Bench, alarms, channels_of, daq, export, samples, sql, write_station

NAN = np.nan


def computed(formula, quantity="other", **keys):
    return {"formula": formula, "quantity": quantity, **keys}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a ** 2 + 2 * (a - `b b`) / 4", [-14.5, -2.5, NAN]),
        ("max(a, `b b`, 1.5) + abs(a) + mean(a, 0)", [10, 2.5, NAN]),
        ("(a > 0) + 10 * (0 < `b b` < 2 and not a == 5)", [11, 0, NAN]),
        ("a / (`b b` - 1)", [NAN, -1, NAN]),
        ("sqrt(a) > 1", [1, NAN, NAN]),
        ("where(a > 0, sqrt(a), 0)", [2, 0, NAN]),
        ("a * 0 + 9 ** 9 ** 9 ** 9", [NAN] * 3),
    ],
)
def test_a_formula_gives_its_value_or_none(text, expected):
    inputs = {"a": np.array([4, -1, NAN]), "b b": np.array([1.0, 2, 3])}
    assert parse_formula(text).value(inputs).tolist() == approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("a - outlt", "outlt"),
        ("a + y", "needs its own result"),
        ("x + 1", "x needs x"),
        ("a ^ 2", "write **"),
        ("__import__('os')", "has no function"),
        ("a.real", "cannot hold"),
        ("a if a else 0", "is no formula"),
        ("max(a)", "takes 2 to"),
        ("a, a", "is no formula"),
        ("3", "names no channel"),
        ("-" * 400 + "a", "too many steps"),
        ("a+" * 300 + "a", "longer than"),
    ],
)
def test_a_bad_formula_is_a_mistake_in_the_station_file(formula, words):
    write_station(channels=channels_of(a="temperature", x=computed(formula), y=computed("x")))
    assert words in daq("export", status=2).stderr


def test_any_text_is_a_formula_or_is_refused():
    dice, accepted = random.Random(1), 0
    pieces = [
        "a",
        "b",
        "1",
        ".5",
        "+",
        "-",
        "*",
        "**",
        "(",
        ")",
        ",",
        "<",
        "==",
        "max(",
        "not ",
        " and ",
        "`",
        "é",
        " ",
    ]
    for _ in range(4000):
        with contextlib.suppress(SettingsError):
            formula = parse_formula("".join(dice.choices(pieces, k=dice.randrange(1, 8))))
            assert not np.isinf(formula.value(dict.fromkeys(formula.inputs, np.zeros(2)))).any()
            accepted += 1
    assert accepted > 100


class Computing(Bench):
    """A bench with a channel that is the product of two others, which are never both above zero."""

    def __init__(self):
        signals = {"a": lambda now: 4 * (now // 10 % 2), "b": lambda now: 4 - 4 * (now // 10 % 2)}
        super().__init__(NOON, {"a": "other", "b": "other"}, signals, {"sample_interval": "10s"})
        self.channels |= {"total": computed("product + a + b", alarm={"above": 3}), "product": computed("a * b")}


def test_live_it_is_computed_sample_by_sample_and_follows_calibrations_and_masks():
    with Computing().running() as bench:
        bench.scan_for(130)
        assert alarms() == ["threshold total above"]
    assert export()[["product", "total"]].to_numpy().tolist() == [[0, 4]] * 3
    daq("calibrate", "a", "--from", "2026-06-21", "--offset", 1)
    daq("note", "--mask", "b", "--from", "2026-06-21T12:01", "--to", "2026-06-21T12:02")
    assert export()["product"][:2].tolist() == approx([2, NAN], nan_ok=True)
    assert samples().total[:2].tolist() == [5, 9]


def test_its_first_record_has_the_same_count_and_flags_live_and_recomputed():
    Computing().run(130)
    live = export("--stats")
    assert live.total_flags.isna().tolist() == live.a_flags.isna().tolist()
    daq("recompute")
    pd.testing.assert_frame_equal(export("--stats"), live)


def test_without_its_samples_it_follows_a_calibration_from_the_means():
    Computing().run(60)
    sql("DELETE FROM scans")
    sql("UPDATE station SET samples_from = 2e9")
    daq("recompute")
    assert export()["product"].tolist() == [0]
    daq("calibrate", "a", "--from", "2026-06-21", "--offset", 1)
    assert export()[["product", "total"]].to_numpy().tolist() == [[6, 11]]


def test_of_imported_records_it_serves_a_collector_and_follows_a_rename_and_an_undo():
    channels = CHANNELS | {"middle": computed("(tank + air) / 2", "temperature")}
    file = configure(channels=channels, tank=["middle"])
    rows = day_rows("2025-03-18")
    rows["air"] = rows.tank
    import_rows(rows)
    assert export().middle.tolist() == approx(rows.tank.tolist())
    assert by_day().roof_q.iloc[0] == approx(Q, rel=0.01)
    file.write_text(file.read_text().replace("channels.tank", "channels.top").replace("(tank +", "(top +"))
    daq("rename", "tank", "top")
    daq("calibrate", "top", "--from", "2025-03-01", "--offset", 2)
    assert export().middle.tolist() == approx((rows.tank + 1).tolist())
    daq("undo", "last", "--yes")
    assert sql("SELECT count(*) FROM readings") == [(0,)]


def test_a_longer_record_counts_for_the_shorter_ones_within_it():
    write_station(channels=channels_of(a="other", b="other", x=computed("a - b")))
    Path("a.csv").write_text("time,a\n" + "".join(f"2025-03-01T10:{n}0Z,{n}\n" for n in range(1, 6)))
    Path("b.csv").write_text("time,b\n2025-03-01T10:30Z,100\n")
    daq("import", "a.csv")
    daq("import", "b.csv", "--interval", "30min")
    assert export().x.dropna().tolist() == [-99, -98, -97]


def test_directions_are_averaged_as_directions():
    signals = {"vane": lambda now: (350, 20)[int(now // 10 % 2)] if now % 3600 < 65 else 345}
    Bench(NOON, {"vane": "wind_direction"}, signals, {"sample_interval": "10s"}).run(120)
    records = export("--stats")
    assert records.vane.tolist() == approx([5, 345])
    assert records.vane_std[0] == approx(15, abs=0.1)
    assert export("--every", "hour").vane.tolist() == approx([355])
    daq("calibrate", "vane", "--from", "2026-06-21", "--offset", 20)
    assert export().vane.tolist() == approx([25, 5])


def test_a_files_degrees_go_to_a_direction():
    write_station(channels=channels_of(dir="wind_direction"))
    time = pd.date_range("2025-03-01T10:10Z", periods=2, freq="10min", name="time")
    pd.DataFrame({"dir (deg)": [359, 3]}, time).to_csv("a.csv")
    assert "lowest 3, highest 359" in daq("import", "a.csv").stderr
    assert export("--every", "day").dir.tolist() == approx([1])


def test_a_long_curve_of_directions_does_not_point_south_between_two_northerlies():
    write_station(channels=channels_of(vane="wind_direction"))
    time = pd.date_range("2025-03-01T00:30Z", periods=6 * 48, freq="30min", name="time")
    pd.DataFrame({"vane": np.tile([350, 20], len(time) // 2)}, time).to_csv("a.csv")
    daq("import", "a.csv")
    station = load_station(Path("station.toml"))
    start, end = int(time[0].timestamp()), int(time[-1].timestamp())
    for first in (start, end - 100 * 86400):  # by the hour, and by the day
        with open_source(station) as source, source.reading() as tx:
            _, drawn = curves(tx, station, [("vane", "value")], first, end)
        degrees = drawn["vane", "value"]
        assert np.nanmedian(degrees) == approx(5, abs=0.1)


def test_a_code_is_no_direction_and_any_turn_keeps_a_direction():
    write_station(channels=channels_of(vane="wind_direction", back=computed("vane + 200", "wind_direction")))
    Path("a.csv").write_text("time,vane\n2025-03-01T10:10Z,350\n2025-03-01T10:20Z,-99\n2025-03-01T10:30Z,10\n")
    daq("import", "a.csv")
    assert export().back.tolist() == approx([190, NAN, 210], nan_ok=True)
    for offset in (200, 120, -30):
        daq("calibrate", "vane", "--from", "2025-03-01", "--offset", offset)
        assert export().vane.tolist() == approx([(350 + offset) % 360, NAN, (10 + offset) % 360], nan_ok=True)


@pytest.mark.long
def test_inputs_that_never_have_a_value_together_give_none():
    Computing().run(60)
    daq("note", "--mask", "a", "--from", "2026-06-21T12:00", "--to", "2026-06-21T12:00:30")
    daq("note", "--mask", "b", "--from", "2026-06-21T12:00:30", "--to", "2026-06-21T12:01")
    record = export().iloc[0]
    assert np.isfinite([record.a, record.b]).all()
    assert np.isnan([record["product"], record.total]).all()


@pytest.mark.long
def test_check_shows_computed_channels_and_counts_only_the_polled():
    with Computing().running():
        shown = daq("check").stdout
    assert "total = product + a + b: " in shown
    assert "2 of 2 channels have a value" in shown


@pytest.mark.parametrize(("unit", "given"), [("rad", np.pi / 2), ("0.1 °", 900)])
def test_a_direction_is_converted_to_degrees(unit, given):
    write_station(channels=channels_of(vane={"quantity": "wind_direction", "unit": unit}))
    Path("a.csv").write_text(f"time,vane\n2025-03-01T10:10Z,{given}\n2025-03-01T10:20Z,0\n")
    daq("import", "a.csv")
    assert export().vane.tolist() == approx([90, 0])

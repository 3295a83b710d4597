"""Live, imported and recomputed numbers agree, and so do those after a correction of one channel."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from daq.store import bulk, derived
from tests.collectors.support import LOOP
from tests.history.rig import ROOF, assert_same, by_day, import_rows
from tests.support import Bench, at, daq, export, sql, write_station

STEP = 900
START = "2025-03-29T00:00+01:00"  # the next day has 23 hours
MIDNIGHT = at(START)
SITE = {"latitude": 40, "longitude": -3, "elevation": 0, "timezone": "Europe/Madrid"}
SITE |= {"sample_interval": "15min", "record_interval": "15min"}
QUANTITIES = {"sun": "ghi", "beam": "dni", "sky": "dhi", "air": "temp_air", "humidity": "relative_humidity"}
QUANTITIES |= {"tank": "temperature", "inlet": "temperature", "outlet": "temperature", "flow": "flow"}
QUANTITIES |= {"shed": "temperature", "junction": "temperature"}
CHANNELS = {name: {"quantity": quantity} for name, quantity in QUANTITIES.items()}
CHANNELS["couple"] = {
    "quantity": "temperature",
    "sensor": {"type": "thermocouple", "kind": "T", "cold_junction": "junction"},
}
DOUBLE = {"double": {"formula": "2 * shed", "quantity": "other"}}
COLLECTORS = {"roof": ROOF, "loop": LOOP | {"irradiance": "sun"}}


def weather(days):
    """Clear days from pvlib, each with its own haze."""
    seconds = MIDNIGHT + STEP * np.arange(-1, days * 96 + 2)
    time = pd.to_datetime(seconds - STEP / 2, unit="s", utc=True)
    haze = 3 + 0.5 * np.sin((seconds - MIDNIGHT) // 86400)
    clear = pvlib.location.Location(40, -3).get_clearsky(time, linke_turbidity=haze).reset_index(drop=True)
    hour = seconds % 86400 / 3600
    warmth = 15 * (1 - np.cos(np.pi * ((hour - 7) / 10).clip(0, 1))) - 30 * ((hour - 19) / 2).clip(0, 1)
    signals = {"sun": clear.ghi, "beam": clear.dni, "sky": clear.dhi, "air": 12 + warmth / 3, "humidity": 70 - warmth}
    signals |= {"tank": 20 + warmth, "inlet": 30 + hour / 10, "outlet": 30 + hour / 10 + clear.ghi / 300}
    signals |= {"flow": 3.0 * (clear.ghi > 100), "shed": 5 + hour / 7, "junction": 21 + hour / 9, "couple": hour / 30}
    return pd.DataFrame(signals).set_index(seconds).round(3)


def record_live(days):
    rows = weather(days)
    signals = {name: lambda now, name=name: rows[name][round(now / STEP) * STEP] for name in CHANNELS}
    bench = Bench(START, CHANNELS | {"couple": CHANNELS["couple"] | {"raw_unit": "mV"}}, signals, SITE)
    bench.tables = {"collectors": COLLECTORS}
    bench.channels |= DOUBLE
    bench.run(days * 86400 - 3600)


def import_instead(days):
    write_station(site=SITE | {"database": "imported.db"}, channels=CHANNELS | DOUBLE, collectors=COLLECTORS)
    rows = weather(days).loc[MIDNIGHT + 1 : MIDNIGHT + days * 86400 - 3600]
    rows = rows.set_index(pd.to_datetime(rows.index, unit="s", utc=True).rename("time"))
    import_rows(rows.rename(columns={"couple": "couple [mV]"}))


def results(*options):
    return [export(*options), export("--every", "hour"), by_day()]


@pytest.mark.parametrize("days", [2, pytest.param(12, marks=pytest.mark.long)])
def test_live_imported_and_recomputed_numbers_agree(days):
    record_live(days)
    live = results()
    assert len(sql("SELECT * FROM sky_days WHERE own_clarity IS NOT NULL")) == days
    assert (by_day()[["roof_q", "roof_q_predicted", "loop_q", "loop_q_predicted"]] > 1).all(axis=None)
    daq("recompute")
    assert_same(live, results())
    import_instead(days)
    assert_same(live, results())
    daq("recompute")
    assert_same(live, results())


def stored(file):
    tables = ("sky", "sky_days", "collector_records", "collector_hours", "collector_days")
    rows = [pd.DataFrame(sql(f"SELECT * FROM {table}", file=file), dtype=float) for table in tables]
    means = [np.frombuffer(row, "<f4") for (row,) in sql("SELECT means FROM overview", file=file)]
    return [*rows, pd.DataFrame(means), *results("--stats")]


@pytest.mark.long
@pytest.mark.parametrize(("fill", "file"), [(record_live, "station.db"), (import_instead, "imported.db")])
def test_a_correction_of_any_one_channel_leaves_nothing_for_a_recompute(fill, file):
    fill(3)
    for name in CHANNELS:
        for command in (
            ("calibrate", name, "--from", "2025-03-29 11:20", "--gain", 1.1),
            ("note", "--from", "2025-03-30 10:05", "--to", "2025-03-30 13:00", "--mask", name),
        ):
            daq(*command)
            corrected = stored(file)
            daq("recompute")
            assert_same(corrected, stored(file))


@pytest.mark.parametrize(
    ("name", "rewritten"),
    [("shed", set()), ("sky", set()), ("tank", {"records"}), ("humidity", {"sky", "sky_days", "records"})],
)
def test_a_calibration_computes_only_what_depends_on_its_channel(name, rewritten, monkeypatch):
    import_instead(2)
    kinds, replace = set(), derived.replace
    monkeypatch.setattr(derived, "replace", lambda tx, kind, *rest: kinds.add(kind) or replace(tx, kind, *rest))
    series, read = set(), bulk.read

    def noting(tx, table, *rest):
        found = read(tx, table, *rest)
        if table.name != "collector_days":
            series.update(name for name, _ in found.columns)
        return found

    monkeypatch.setattr(bulk, "read", noting)
    daq("calibrate", name, "--from", "2025-03-01", "--offset", 1)
    assert kinds - {"days", "hours"} == rewritten
    assert "couple" not in series
    if name == "shed":
        assert series == {"shed", "double"}

"""An edit of the station file holds from when it is loaded. Only `daq recompute` applies it to the past."""

import copy
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from pytest import approx

import daq as api
from daq.history import corrections
from daq.station.load import load_station
from daq.store.database import Database
from tests.history.rig import (
    CHANNELS,
    ROOF,
    Q,
    assert_same,
    by_day,
    configure,
    day_rows,
    everything,
    import_rows,
    three_days,
)
from tests.released.make import FOLDER, unpack
from tests.support import HEATER, HEATER_CHANNELS, Bench, at, bulk, channels_of, daq, events, export, samples, sql

MASK = ("note", "bird", "--mask", "air", "--from", "2025-03-19T03:00", "--to", "2025-03-19T03:10")
RENAMED = {"sun": CHANNELS["sun"], "air": CHANNELS["air"], "top": CHANNELS["tank"]}
EDITS = {
    "a new tank": {"water_mass": 300},
    "a renamed channel": {"channels": RENAMED, "tank": ["top"]},
    "a renamed collector": {"collectors": {"shed": ROOF}},
    "a tilted pyranometer": {"channels": CHANNELS | {"sun": {"quantity": "poa", "tilt": 30, "azimuth": 180}}},
    "a range": {"channels": CHANNELS | {"tank": {"quantity": "temperature", "range": [0, 30], "tolerance": 9}}},
    "a zone ahead": {"site": {"timezone": "+02:00"}},
    "a zone behind": {"site": {"timezone": "America/Denver"}},
    "a move": {"site": {"latitude": -40, "longitude": 170, "elevation": 2000}},
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
@pytest.mark.long
def test_a_correction_after_an_edit_changes_only_what_it_names(edit):
    three_days()
    before = everything()

    def as_before():
        assert_same(before, [after[old.columns] for after, old in zip(everything(), before, strict=True)])

    configure(**edit)
    as_before()
    daq(*MASK)
    assert by_day().roof_q.tolist() == approx([Q] * 3, rel=0.01)
    daq("note", "--unmask", 1)
    daq("calibrate", "air", "--from", "2025-03-01", "--offset", 0)
    as_before()


def test_an_edit_that_is_not_loaded_yet_is_pointed_out():
    three_days()
    configure(water_mass=300)
    assert "daq recompute" in daq("export").stderr


def test_recompute_says_what_it_will_change_and_changes_only_its_span():
    before = three_days()
    configure(water_mass=300)
    said = daq("recompute", "--from", "2025-03-19", "--to", "2025-03-19", "--dry-run").stderr
    assert "From 2025-03-19T00:00:00+00:00 to 2025-03-20T00:00:00+00:00" in said
    assert "collectors.roof.water_mass = 300" in said
    assert by_day().roof_q.equals(before.roof_q)
    daq("recompute", "--from", "2025-03-19", "--to", "2025-03-19")
    daq("calibrate", "air", "--from", "2025-03-01", "--offset", 0.1)
    assert by_day().roof_q.tolist() == approx([Q, 2 * Q, Q], rel=0.01)


def test_recompute_warns_that_an_old_collectors_results_would_go():
    three_days()
    configure(collectors={"shed": ROOF | {"area": 3}})
    assert "removes the results of roof" in daq("recompute").stderr
    assert "roof_q" not in by_day()


@pytest.mark.parametrize("zone", ["+02:00", "-03:30"])
def test_recompute_cuts_the_days_by_a_new_zone(zone):
    three_days()
    configure(site={"timezone": zone})
    daq("recompute")
    assert by_day().roof_q["2025-03-18":"2025-03-20"].tolist() == approx([Q] * 3, rel=0.01)
    assert export().time[0].endswith(zone)


@pytest.mark.parametrize("zone", ["+02:00", "-03:30"])
def test_days_in_a_new_zone_follow_those_in_the_old_one(zone):
    before = three_days()
    configure(site={"timezone": zone})
    import_rows(day_rows("2025-03-21", 3))
    days = by_day()
    assert days.roof_q[:"2025-03-23"].tolist() == approx([Q] * 6, rel=0.01)
    assert days.sun_sum[:3].equals(before.sun_sum)
    stamps = export().time
    assert (stamps.iloc[0][-6:], stamps.iloc[-1][-6:]) == ("+00:00", zone)


def test_an_import_outside_the_stored_days_takes_todays_file_and_one_between_them_does_not():
    configure()
    import_rows(day_rows("2025-03-18"))
    import_rows(day_rows("2025-03-20"))
    configure(water_mass=300)
    said = import_rows(day_rows("2025-03-17", 5)).stderr
    assert by_day().roof_q.tolist() == approx([2 * Q, Q, Q, Q, 2 * Q], rel=0.01)
    assert "collectors.roof.water_mass = 300" in said


def test_an_import_of_earlier_days_after_a_new_zone_leaves_the_first_day_whole():
    before = three_days()
    configure(site={"timezone": "+09:00"})
    import_rows(day_rows("2025-03-16", 2))
    assert by_day().sun_sum.tolist() == approx([before.sun_sum.iloc[0]] * 5)


def test_a_command_whose_clock_is_behind_gives_the_past_no_new_version(monkeypatch):
    monkeypatch.setattr(corrections, "clock_is_synchronised", lambda: False)
    three_days()
    configure(water_mass=300)
    with corrections.open_history(load_station(Path("station.toml")), at("2025-02-01T00:00Z")):
        pass
    daq(*MASK)
    assert by_day().roof_q.tolist() == approx([Q] * 3, rel=0.01)


def test_an_imported_channel_brings_its_collector_to_old_days_and_changes_no_other_result():
    before = three_days()
    second = ROOF | {"tank": ["other"], "water_mass": 75}
    channels = CHANNELS | channels_of(other="temperature")
    configure(channels=channels, collectors={"roof": ROOF | {"water_mass": 300}, "shed": second, "twin": ROOF})
    import_rows(day_rows("2025-03-19")[["tank"]].rename(columns={"tank": "other"}))
    after = by_day()
    assert_same([before], [after[before.columns]])
    assert after.shed_q.tolist() == approx([np.nan, Q / 2, np.nan], rel=0.01, nan_ok=True)
    assert after.twin_q.isna().all()


def test_a_month_adds_up_the_versions_of_a_collector():
    three_days()
    configure(water_mass=300, tolerance="20%")
    import_rows(day_rows("2025-03-21"))
    month = export("--every", "month").iloc[0]
    assert month.roof_q == approx(5 * Q, rel=0.01)
    assert month.roof_q_uncertainty == approx(by_day().roof_q_uncertainty.sum(), rel=0.01)


def test_pvlib_gets_each_span_under_the_quantity_that_it_had():
    three_days()
    configure(**EDITS["a tilted pyranometer"])
    import_rows(day_rows("2025-03-21"))
    weather = api.open_station().weather()
    assert (weather.ghi.count(), weather.poa_global.count()) == (3 * 144, 144)


def edit_beside_the_daemon(bench, change):
    document = copy.deepcopy(dict(bench.station.document))
    change(document)
    bench.station.file.write_text(tomli_w.dumps(document))
    bench.daemon.reload()
    bench.daemon.run_due()


def warming_heater():
    start = "2026-03-01T09:00+02:00"
    signals = {"poa": 800, "air": 20, "tank": lambda now: 20 + 6 * (now - at(start)) / 3600}
    return Bench(start, HEATER_CHANNELS, signals, bulk("5min", "5min"), collectors={"c": HEATER})


def test_a_day_in_which_the_tank_is_changed_is_the_sum_of_its_parts_live_and_recomputed():
    with warming_heater().running() as bench:
        bench.scan_for(7200)
        edit_beside_the_daemon(bench, lambda document: document["collectors"]["c"].update(water_mass=180))
        bench.scan_for(7200)
    live = everything()
    power = export().c_power.dropna()
    assert (power.iloc[0], power.iloc[-2]) == approx((360 * 4186 / 600, 180 * 4186 / 600), rel=0.01)
    assert live[1].c_q.iloc[0] == approx((360 + 180) * 4186 * 11.5e-6, rel=0.02)
    assert "edited" in live[1].c_q_basis.iloc[0]
    daq("calibrate", "air", "--from", "2026-01-01", "--offset", 0)
    assert_same(live, everything())


def test_a_collector_that_is_removed_keeps_its_day():
    with warming_heater().running() as bench:
        bench.scan_for(7200)
        edit_beside_the_daemon(bench, lambda document: document.pop("collectors"))
        bench.scan_for(7200)
    assert by_day().c_q.iloc[0] == approx(360 * 4186 * 11.5e-6, rel=0.02)


def thermometer(**sensor):
    channels = {"tank": {"quantity": "temperature", "sensor": {"type": "linear", "gain": 1, "offset": 0} | sensor}}
    return Bench("2026-03-01T09:00Z", channels, {"tank": 99}, bulk())


@pytest.mark.parametrize(("edit", "value"), [({"iso_class": "B", "model": "X"}, 97.5), ({"gain": 0.5}, 49.5)])
def test_only_an_edit_of_the_conversion_ends_a_correction_and_says_so(edit, value):
    with thermometer().running() as bench:
        bench.scan_for(120)
        daq("calibrate", "tank", "--from", "2026-01-01", "--offset", -1.5)
        edit_beside_the_daemon(bench, lambda document: document["channels"]["tank"]["sensor"].update(edit))
        bench.scan_for(120)
    assert samples().tank.iloc[[0, -1]].tolist() == [97.5, value]
    assert ("ends the correction" in events("calibration")[-1]) == ("gain" in edit)


def test_a_command_whose_clock_is_behind_moves_no_sensor_into_the_past(monkeypatch):
    monkeypatch.setattr(corrections, "clock_is_synchronised", lambda: False)
    bench = thermometer().run(120)
    bench.channels["tank"]["sensor"]["gain"] = 0.5
    bench.run(120)
    before = daq("calibrate", "tank").stdout
    with corrections.open_history(bench.station, at("2025-02-01T00:00Z")):
        pass
    assert daq("calibrate", "tank").stdout == before


def test_a_scan_that_falls_due_during_the_start_has_the_new_sensor(monkeypatch):
    bench = thermometer().run(120)
    bench.channels["tank"]["sensor"]["gain"] = 0.5
    bench.clock.advance(59)
    monkeypatch.setattr(Database, "verify", lambda _: bench.clock.advance(2))
    with bench.running():
        bench.daemon.run_due()
    assert samples().tank.tolist() == [99, 99, 49.5]


def test_a_trial_file_does_not_reach_the_running_daemon(monkeypatch):
    monkeypatch.setattr(corrections, "_LOADING_PAUSE_S", 0)
    with thermometer().running() as bench:
        bench.scan_for(120)
        trial = bench.station.file.with_name("trial.toml")
        document = copy.deepcopy(dict(bench.station.document))
        document["station"]["database"] = "station.db"
        document["channels"]["tank"]["sensor"]["gain"] = 0.5
        trial.write_text(tomli_w.dumps(document))
        daq("note", "looked at the tank", "--config", trial)
        assert "has another station file" in daq("recompute", "--config", trial, status=2).stderr
        bench.scan_for(120)
    assert set(samples().tank) == {99}
    assert events("note") == ["looked at the tank"]


@pytest.mark.parametrize("was_edited", [True, False])
def test_a_correction_warns_of_an_edit_whose_old_values_format_1_did_not_keep(was_edited):
    unpack(FOLDER / "1")
    if was_edited:
        message = "The station file has changed: collectors.roof.water_mass = 300."
        sql("INSERT INTO events VALUES (NULL, unixepoch('2026-07-01'), 'station-file', '', ?, NULL)", message)
    said = daq("calibrate", "ghi", "--from", "2026-06-21", "--gain", 1.01).stderr
    assert ("water_mass = 300" in said) == was_edited

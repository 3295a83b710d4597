"""A heater's `draw` and `backup`."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests.collectors.support import import_minutes
from tests.collectors.tank_day import (
    CHANNELS,
    HOURS,
    MIDNIGHT,
    MJ_PER_KELVIN,
    PROBES,
    STEP,
    TANK,
    WARMING,
    Q,
    basis,
    during,
    import_days,
    readings,
    rise,
)
from tests.support import Bench, at, bulk, channels_of, daq, export, write_station

DRAW = {"flow": "tap", "hot": "hot", "cold": "mains"}
RELAY = {"on": "relay", "power": 2000}
MJ_PER_LITRE_KELVIN = 4.18e-3
NOON = "2026-03-01T12:00+02:00"
IDLE = dict.fromkeys(PROBES, 50) | {"air": 20, "poa": 0, "tap": 0, "hot": 20, "mains": 15, "element": 0, "relay": 0}


@pytest.mark.parametrize("cold", ["mains", 15])
def test_a_trickle_that_hides_half_of_the_rise_is_added_to_q(cold):
    drawn = 0.6 * 360 * 20 * MJ_PER_LITRE_KELVIN
    tank = WARMING - rise(9, 15, drawn / MJ_PER_KELVIN)
    meter = {"tap": 0.6 * during(9, 15), "hot": 35, "mains": 15}
    day = import_days(readings(tank) | meter, draw=DRAW | {"cold": cold})
    assert day.c_q_drawn == approx(drawn, rel=0.005)
    assert day.c_q == approx(Q, rel=0.06)


def test_a_draw_of_seconds_is_summed_sample_by_sample():
    def is_open(now):
        return 70 < now - at(NOON) <= 80

    signals = IDLE | {"tap": lambda now: 12 * is_open(now), "hot": lambda now: 55 if is_open(now) else 20}
    Bench(NOON, CHANNELS, signals, bulk("5s"), collectors={"c": TANK | {"draw": DRAW}}).run(180)
    # The minute's means would give 11 K for the 2 L.
    assert export("--every", "day").c_q_drawn[0] == approx(2 * 40 * MJ_PER_LITRE_KELVIN, rel=0.005)


def test_a_relay_that_is_polled_counts_for_the_seconds_that_it_is_on():
    signals = IDLE | {"relay": lambda now: float(70 < now - at(NOON) <= 90)}
    Bench(NOON, CHANNELS, signals, bulk("10s"), collectors={"c": TANK | {"backup": RELAY}}).run(180)
    assert export("--every", "day").c_q_backup[0] == approx(2000 * 20e-6)


@pytest.mark.parametrize(("backup", "hour"), [("element", 11), (RELAY, 11), ("element", 20)])
def test_a_declared_elements_heat_is_not_solar_and_lowers_the_solar_fraction(backup, hour):
    is_on = during(hour, hour + 2)
    tank = WARMING + rise(hour, hour + 2, 14.4 / MJ_PER_KELVIN)
    day = import_days(readings(tank) | {"element": 2000 * is_on, "relay": is_on}, backup=backup)
    assert day.c_q_backup == approx(14.4)
    assert day.c_q == approx(Q, rel=0.03)
    assert day.c_solar_fraction == approx(Q / (Q + 14.4), abs=0.01)
    assert basis(day) == ["measured"]


def test_one_missing_reading_of_the_element_costs_no_more_than_its_own_heat():
    element = 2000.0 * during(11, 13)
    element[np.flatnonzero(element)[5]] = np.nan
    tank = WARMING + rise(11, 13, 14.4 / MJ_PER_KELVIN)
    day = import_days(readings(tank) | {"element": element}, backup="element")
    assert day.c_q - Q < 1.2 * 2000 * 60 * STEP / 1e6


def test_no_solar_fraction_is_given_if_the_elements_meter_was_out():
    day = import_days(readings(WARMING) | {"element": np.where(during(2, 4), np.nan, 0)}, backup="element")
    assert np.isnan(day.c_solar_fraction)
    assert basis(day) == ["estimated", "backup-meter"]


def test_a_relay_that_reads_100_leaves_q_empty():
    values = readings(WARMING + rise(11, 13, 14.4 / MJ_PER_KELVIN)) | {"relay": 100 * during(11, 13)}
    day = import_days(values, backup=RELAY)
    assert np.isnan(day.c_q)
    assert "backup-meter" in basis(day)


def test_an_element_whose_meter_is_stuck_at_zero_is_still_noticed():
    day = import_days(readings(WARMING + rise(2, 4, 10)) | {"element": 0}, backup="element")
    assert "element" in basis(day)
    assert np.isnan(day.c_solar_fraction)


@pytest.mark.parametrize(("hot", "mains"), [(15, 35), (17, 15)], ids=["swapped", "hot reads the air"])
def test_hot_water_that_is_far_colder_than_the_tank_leaves_q_empty_and_is_diagnosed(hot, mains):
    values = readings(WARMING) | {"tap": 8 * during(14, 14.25), "hot": hot, "mains": mains}
    minutes = {name: np.repeat(column + 0 * HOURS, 5) for name, column in values.items()}
    import_minutes(MIDNIGHT, 1440, CHANNELS, minutes, collectors={"c": TANK | {"draw": DRAW}})
    day = export("--every", "day").iloc[0]
    assert np.isnan(day.c_q)
    assert "draw-meter" in basis(day)
    assert "are not swapped" in daq("diagnose", "--json").stdout


def test_a_draw_that_a_dead_meter_misses_is_estimated():
    day = import_days(readings(WARMING - rise(12, 12.25, 6)) | {"tap": 0, "hot": 20, "mains": 15}, draw=DRAW)
    assert basis(day)[0] == "estimated"
    assert day.c_q == approx(Q, abs=day.c_q_uncertainty)
    assert day.c_q_drawn == approx(6 * MJ_PER_KELVIN, rel=0.25)


def test_long_means_of_a_pipe_that_cools_between_draws_give_a_lower_bound():
    values = readings(WARMING - rise(14, 15, 5)) | {"tap": 1.5 * during(14, 15), "hot": 25, "mains": 15}
    hourly = {name: (column + 0 * HOURS).reshape(24, -1).mean(axis=1) for name, column in values.items()}
    import_minutes(MIDNIGHT, 1440, CHANNELS, hourly, step=60, collectors={"c": TANK | {"draw": DRAW}})
    assert basis(export("--every", "day").iloc[0])[:2] == ["lower-bound", "long-records"]


def test_live_recomputed_and_imported_days_agree():
    is_on, is_open = during(10, 11), during(13, 13.5)
    tank = WARMING + rise(10, 11, 7.2 / MJ_PER_KELVIN) - rise(13, 13.5, 5)
    values = readings(tank) | {"top": tank - 20 * during(12, 12.1), "element": 2000 * is_on, "relay": is_on}
    values |= {"tap": 2 * is_open, "hot": 20 + 25 * is_open, "mains": 15 + 0 * HOURS}
    signals = {
        name: lambda now, column=column: column[round((now - at(MIDNIGHT)) / 300) - 1]
        for name, column in values.items()
    }
    start, collectors = "2026-03-01T06:00+02:00", {"c": TANK | {"draw": DRAW, "backup": "element"}}

    def figures():
        day = export("--every", "day").filter(regex="^c_").iloc[0]
        return day.drop("c_q_basis").to_dict() | dict.fromkeys(basis(day), 1)

    Bench(start, CHANNELS, signals, bulk("5min", "5min"), collectors=collectors).run(13 * 3600)
    live = figures()
    assert live["c_q"] == approx(Q, rel=0.06)
    daq("recompute")
    assert figures() == approx(live, rel=1e-5, nan_ok=True)

    recorded = export()[list(CHANNELS)].to_dict("list")
    Path("station.db").unlink()
    import_minutes(start, 13 * 60, CHANNELS, recorded, step=5, collectors=collectors)
    imported = figures()
    for name in ("c_q_uncertainty", "c_efficiency_uncertainty"):  # a file of means has no samples of the draw
        assert imported.pop(name) > live.pop(name)
    assert imported == approx(live, rel=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"draw": "tap"}, ["draw", "table"]),
        ({"draw": {"flow": "tap", "cold": 15}}, ["draw", "hot", "missing"]),
        ({"draw": DRAW | {"flow": "hot"}}, ["draw", "flow", "temperature"]),
        ({"draw": DRAW | {"cold": "hot"}}, ["cold", "same channel"]),
        ({"draw": DRAW | {"cold": 288}}, ["cold", "60"]),
        ({"backup": "relay"}, ["backup", "power"]),
        ({"backup": 2000}, ["backup", 'on = "relay"']),
        ({"backup": {"on": "relay"}}, ["backup", "power", "missing"]),
        ({"backup": RELAY | {"power": -1}}, ["backup", "power"]),
        ({"inlet": "tap"}, ["inlet", "temperature"]),
        ({"outlet": "nowhere"}, ["outlet", "nowhere"]),
    ],
)
def test_a_wrong_key_is_named_with_what_it_needs(keys, words):
    write_station(channels=channels_of(**CHANNELS), collectors={"c": TANK | keys})
    message = " ".join(daq("export", status=2).stderr.split())
    assert [word for word in words if word not in message] == [], message

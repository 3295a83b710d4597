"""A collector's fit, power check, uncertainty and outlook."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from benchmarks import collector, outlook, sites
from daq.common.clock import ManualClock
from daq.views.status import StatusReader
from tests.collectors.support import LOOP, LOOP_CHANNELS
from tests.support import HEATER, HEATER_CHANNELS, Bench, at, bulk, channels_of, daq, export, sql, write_station

STATION = Path("station.toml")
DRAWS = 40_000


def import_heater(days, eta0=0.5, a1=4.0, shower=0.0, **keys):
    """A mixed tank that follows the model with these parameters, whatever the station file says."""
    channels = channels_of(**HEATER_CHANNELS, low="temperature")
    write_station(
        site={"timezone": "+02:00"}, channels=channels, collectors={"c": HEATER | {"tank": ["tank", "low"]} | keys}
    )
    minute = np.arange(1, days * 1440 + 1)
    random = np.random.default_rng(0)
    cloud = np.interp(minute, minute[::90], random.uniform(0.3, 1, len(minute[::90])))
    poa = np.maximum(-1000 * np.cos(minute * np.pi / 720) - 100, 0) * cloud
    air = 20 - 4 * np.cos(minute * np.pi / 720)
    tank = [20]
    for now, sun, ambient in zip(minute % 1440, poa, air, strict=True):
        gain = 60 * 7.56 * (eta0 * sun - a1 * (tank[-1] - ambient)) / (360 * 4186)
        if 780 <= now < 790:
            gain -= shower / 10
        tank.append(tank[-1] + gain if now else random.uniform(10, 40))
    time = pd.to_datetime(at("2026-03-01T00:00+02:00") + 60 * minute, unit="s", utc=True)
    middle = np.add(tank[1:], tank[:-1]) / 2 + random.normal(0, 0.03, len(minute))
    pd.DataFrame({"time": time, "poa": poa, "air": air, "tank": middle, "low": middle}).to_csv("in.csv", index=False)
    daq("import", "in.csv")


def fit(*options):
    return json.loads(daq("fit", "collector", *options, "--json").stdout)


@pytest.mark.parametrize("shower", [0, 6])
@pytest.mark.long
def test_a_storage_heaters_parameters_come_back_within_their_intervals(shower):
    import_heater(10, shower=shower)
    found = fit("c")
    assert found["parameters"] == approx({"eta0": 0.5, "a1": 4}, rel=0.02)
    assert found["intervals"]["a1"][0] < 4 < found["intervals"]["a1"][1] < 4.3
    assert tomllib.loads(daq("fit", "collector").stdout) == approx(found["parameters"], rel=1e-3)


@pytest.mark.long
def test_the_interval_allows_for_errors_that_last_all_day():
    import_heater(8)
    rows = pd.read_csv("in.csv")
    rows["poa"] *= np.repeat([0.95, 1.05] * 4, 1440)
    rows.to_csv("in.csv", index=False)
    daq("import", "in.csv", "--replace")
    low, high = fit()["intervals"]["eta0"]
    # Eight days that are each 5 % off leave their mean uncertain by t(7) × 5 % / √8, or 4 %.
    assert (high - low) / 2 > 0.04 * 0.5


@pytest.mark.long
def test_very_many_blocks_overlap_less_and_give_the_same_fit(monkeypatch):
    import_heater(10)
    usual = fit()
    monkeypatch.setattr("daq.analysis.collector_blocks._MOST_BLOCKS", 20)
    thinned = fit()
    assert thinned["parameters"] != usual["parameters"]
    assert thinned["parameters"] == approx({"eta0": 0.5, "a1": 4}, rel=0.02)
    assert thinned["blocks"] == approx(usual["blocks"], abs=2)


def test_a_fit_that_ends_on_a_bound_says_so():
    import_heater(4, area=3)
    found = fit()
    assert found["parameters"]["eta0"] == 1
    assert "bound" in found["undetermined"]["eta0"]


def steady_loop(hours, site=None, channels=LOOP_CHANNELS, **keys):
    signals = {"inlet": 45, "outlet": 55, "flow": 1.5, "air": 20, "poa": 900}
    return Bench("2026-06-21T09:58+03:00", channels, signals, bulk() | (site or {}), collectors={"c": LOOP | keys}).run(
        hours * 3600
    )


def test_one_operating_point_cannot_determine_the_losses():
    steady_loop(4)
    found = fit()
    assert {"a1", "a2", "a5", "kd"} <= found["undetermined"].keys()
    assert found["parameters"]["a1"] == 3.51
    assert next(iter(found["intervals"])) == "eta0"
    assert "longer span" in daq("fit", "collector", "--to", "2026-06-21T10:20", status=2).stderr
    assert '"c"' in daq("fit", "collector", "d", status=2).stderr


@pytest.mark.parametrize(
    "known", [pytest.param({}, marks=pytest.mark.long), {"iam": None, "kd": 1, "a2": 0, "a5": 0, "eta0": 0.5, "a1": 5}]
)
def test_the_fhw_fit_predicts_the_rest_of_may_and_is_physical(reference_data, known):
    sites.daq(sites.fhw(STATION, **known), "import", collector.MONTH, "--stamps", "start")
    found = collector.refit(STATION, **known)["parameters"]
    assert collector.hourly_rmse(STATION) < 2
    certificate = {"eta0": 0.745, "kd": 0.93, "a1": 2.067, "a5": 7313}
    assert {key: found[key] for key in certificate} == approx(certificate, rel=0.08)


@pytest.mark.parametrize("formula", [pytest.param(1, marks=pytest.mark.long), 2])
@pytest.mark.long
def test_the_power_check_agrees_with_sunpeek(reference_data, formula):
    ours = collector.power_check(STATION, formula)
    hours, slope = collector.SUNPEEK[formula]
    assert ours["formula"] == formula
    assert ours["hours"] == approx(hours, abs=3)
    assert ours["ratio"] == approx(slope, rel=0.005)
    month = export("--every", "month").set_index("time").loc["2017-05"]
    assert month.array_power_check == approx(ours["ratio"])
    assert month.array_power_check_hours == ours["hours"]


def test_the_power_check_follows_as_hours_close():
    bench = steady_loop(2.5, {"commit_interval": "0s"})
    figures = StatusReader(bench.station, bench.clock).read().collectors["c"]
    estimate = 2 * (0.739 * 900 * (0.85 + 0.15 * 0.91) - 3.51 * 30 - 0.017 * 900)
    assert figures["power_check"] == approx(1050 / estimate / 0.9)
    assert figures["power_check_hours"] == 2
    assert "asks for 20" in daq("power-check").stderr


def half_interval(trials):
    return np.diff(np.percentile(trials, [2.5, 97.5]))[0] / 2


def errors(seed, *tolerances):
    return np.random.default_rng(seed).normal(0, 1 / 1.96, (len(tolerances), DRAWS)) * np.array(tolerances)[:, None]


def test_a_loops_uncertainty_equals_a_monte_carlo_run():
    stated = {"inlet": {"quantity": "temperature", "tolerance": 0.3}, "poa": {"quantity": "poa", "tolerance": "4%"}}
    steady_loop(2, channels=LOOP_CHANNELS | stated)
    inlet, outlet, flow, fluid, sun = errors(1, 0.3, 0.5, 0.03, 0.02, 0.04)
    power = 1.5 / 60 * (1 + flow) * 4200 * (1 + fluid) * (55 + outlet - 45 - inlet)
    day = export("--every", "day").iloc[0]
    assert day.c_q_uncertainty == approx(half_interval(power * 7200e-6), rel=0.03)
    assert day.c_efficiency_uncertainty == approx(half_interval(power / (2 * 900 * (1 + sun))), rel=0.03)


def test_a_tanks_uncertainty_equals_a_monte_carlo_run_and_does_not_average_out_over_days():
    import_heater(3, tolerance="1%")
    days = export("--every", "day")
    month = export("--every", "month").iloc[0]
    probes = 0.5 / 2**0.5  # K, of the mean of two
    [(profile,)] = sql("SELECT sum(q_doubt) FROM collector_days")  # MJ, for the water that lies between the probes
    assert 0 < profile < 0.1 * month.c_q
    shared, at_sunrise, at_peak, mass, sun, layering = errors(
        2, probes * 0.9**0.5, probes * 0.1**0.5, probes * 0.1**0.5, 0.01, 0.1, profile
    )
    heat = layering + sum((1 + mass) * (q + 1.507 * ((shared + at_peak) - (shared + at_sunrise))) for q in days.c_q)
    assert month.c_q_uncertainty == approx(half_interval(heat), rel=0.03)
    assert month.c_efficiency_uncertainty == approx(half_interval(heat / (7.56 * month.poa_sum * (1 + sun))), rel=0.03)


@pytest.mark.parametrize(("target", "verdict"), [(30, "reached"), (43, "yes"), (55, "maybe"), (95, "no")])
def test_the_status_says_whether_the_target_will_be_reached(target, verdict):
    signals = {"tank": lambda now: 30 + (now - at("2026-06-21T10:00+03:00")) / 700, "air": 30, "poa": 600}
    heater = {"c": HEATER | {"target_temperature": target}}
    bench = Bench("2026-06-21T10:00+03:00", HEATER_CHANNELS, signals, bulk(), collectors=heater).run(5400)
    figures = StatusReader(bench.station, bench.clock).read().as_json()["collectors"]["c"]
    ahead = figures["outlook"]
    assert ahead["target"] == verdict
    assert ahead["sunset"][11:16] == "20:00"
    assert figures["q"] < ahead["q_low"] < ahead["q_high"]
    for later in (3600, 11 * 3600):  # with no readings, and at night
        assert not StatusReader(bench.station, ManualClock(bench.clock.now() + later)).read().outlooks["c"]


@pytest.mark.long
def test_the_range_for_sunset_holds_on_real_days(reference_data):
    count, q_held, temperature_held, width = outlook.replay(
        outlook.heater_in(STATION, sites.SITES["Golden, eight days"])
    )
    assert count > 50
    assert q_held > 0.85
    assert temperature_held > 0.85
    assert width < 0.7

"""An import checks its reading of a file against the values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pvlib.location import Location
from pytest import approx

from tests.history.rig import ROOF, SITE, day_rows
from tests.support import CMP3, channels_of, daq, export, sql, write_station

TIMES = pd.date_range("2025-06-20 00:10", periods=288, freq="10min", tz="UTC", name="time")
SUN = Location(30, 0).get_clearsky(TIMES - pd.Timedelta("5min"), "haurwitz").ghi.to_numpy()
WAVE = np.sin(np.arange(288) * 2 * np.pi / 144)


def run(channel, values, *options, status=0, times=TIMES, **tables):
    write_station(site=SITE, channels=channels_of(x=channel), **tables)
    pd.DataFrame({"x": values}, times).to_csv("a.csv")
    return daq("import", "a.csv", *options, status=status).stderr


@pytest.mark.parametrize(
    ("channel", "values", "cure", "middle"),
    [
        ("temperature", 320 + 7 * WAVE, "x=K", 46.85),
        ("temp_air", 293.15 + 5 * WAVE, "x=K", 20),
        ("temp_air", 68 + 9 * WAVE, "x=degF", 20),
        ("temperature", 140 + 30 * WAVE, "x=degF", 60),
        ("flow", 1e-3 + 5e-4 * WAVE, "x=m3/s", 60),
        ("relative_humidity", 0.6 + 0.2 * WAVE, "x=fraction", 60),
        ("pressure", 101300 + 100 * WAVE, "x=Pa", 1013),
        ({"quantity": "ghi", "sensor": CMP3}, SUN, "x=W/m2", np.median(SUN)),
    ],
)
def test_values_that_look_like_another_unit_are_refused_with_the_option_that_cures_it(channel, values, cure, middle):
    assert f"--unit {cure}" in run(channel, values, status=2)
    assert sql("SELECT count(*) FROM readings") == [(0,)]
    run(channel, values, "--unit", cure)
    assert export().x.median() == approx(middle, abs=0.01)


@pytest.mark.parametrize("factor", [1e-3, 0.0142, 3.6, 600], ids=["kW", "mV", "kJ an hour", "J"])
def test_irradiance_of_another_size_is_refused_unless_the_user_insists(factor):
    assert "--insist" in run("ghi", SUN * factor, status=2)
    assert "288 added" in run("ghi", SUN * factor, "--insist")


@pytest.mark.parametrize(
    ("channel", "values", "options"),
    [
        ("ghi", 0.06 * SUN, ()),
        ("ghi", 0 * SUN, ()),
        ("dni", 1 + WAVE, ()),
        ("temperature", 300 + WAVE, ("--unit", "x=degC")),
        ("temperature", 75 + 60 * WAVE, ()),
        ("flow", 0 * WAVE, ()),
    ],
    ids=["dull", "dead", "no beam", "stated", "stagnating", "pump off"],
)
def test_odd_but_possible_values_go_in(channel, values, options):
    assert "Warning" not in run(channel, values, *options)


@pytest.mark.parametrize(("hours", "words"), [(1, "1 h later"), (-2, "2 h earlier"), (7, "7 h later"), (0.25, None)])
def test_irradiance_that_is_out_of_step_with_the_sun_gets_a_warning(hours, words):
    said = run("ghi", SUN, times=TIMES + pd.Timedelta(hours=hours))
    assert (words in said and "longitude" in said) if words else "Warning" not in said


def test_the_summary_gives_the_spread_and_the_next_command():
    said = run("temperature", 50 + 10 * WAVE)
    assert "lowest 40, middle 50, highest 60 °C" in said
    assert said.splitlines()[-1] == "To see the data: daq report -o report.html"


@pytest.mark.long
def test_spot_readings_are_judged_by_the_daylight_and_their_means_are_marked():
    write_station(
        site=SITE, channels=channels_of(sun="ghi", air="temp_air", tank="temperature"), collectors={"r": ROOF}
    )
    rows = day_rows("2025-03-18", 2, minutes=60)
    rows[(rows.index.hour >= 8) & (rows.index.hour <= 17)].to_csv("a.csv")
    daq("import", "a.csv", "--stamps", "instant")
    daq("calibrate", "air", "--from", "2025-03-01", "--offset", 0.1)
    first = export("--stats").iloc[0]
    assert (first.time[11:16], first.duration, first.air_flags) == ("08:30", 3600, "spot")
    day = export("--every", "day", "--stats").iloc[0]
    # From 07:30 to 17:30, of a sine of 900 W/m² from 06:00 to 18:00.
    share = (np.cos(np.pi * 1.5 / 12) - np.cos(np.pi * 11.5 / 12)) / 2
    assert day.sun_sum == approx(share * 900 * 24 / np.pi * 0.0036, rel=0.005)
    assert day.sun_daylight_coverage == approx(share, abs=0.01)
    assert "partial" in day.air_flags
    daq("plot", "day", "--to", "2025-03-18", "-o", "day.svg", "--csv", "day.csv")
    assert pd.read_csv("day.csv").filter(like="measured").iloc[:, 0].tolist() == approx(
        rows.sun[7:17].tolist(), abs=0.01
    )
    daq("report", "-o", "r.html")
    page = Path("r.html").read_text("utf-8")
    assert f"<td>{day.air:.1f}*</td>" in page
    assert f"<td>{day.r_q:.1f}" in page

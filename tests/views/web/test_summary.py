"""A span's totals, extremes and neighbours."""

import math
from pathlib import Path

import pytest
from pytest import approx

from daq.common.clock import ManualClock
from daq.station.load import load_station
from daq.views.web.app import Page
from tests.support import at
from tests.views.support import DAYS_END, sunny_days


def get(path, file="station.toml"):
    reply = Page([load_station(Path(file))], ManualClock(at(DAYS_END))).app.test_client().get(f"/api/0/{path}")
    assert reply.status_code == 200, reply.text
    return reply.json


def test_a_span_has_its_totals_extremes_and_neighbours():
    sunny_days(4)
    summary = get("summary?from=2026-06-18&to=2026-06-20")
    half_a_sine_mj = 900 * 2 / math.pi * 14 * 3600 / 1e6
    assert summary["irradiation"][0]["measured"] == approx(3 * half_a_sine_mj, rel=1e-3)
    bars, ranges = summary["charts"]
    assert bars["lines"][0]["y"] == approx([half_a_sine_mj] * 3, rel=1e-3)
    assert (ranges["lines"][0]["low"], ranges["lines"][0]["y"]) == (approx([20] * 3), approx([70] * 3))
    assert summary["channels"]["poa"]["highest"]["value"] == approx(900, abs=1)
    assert summary["channels"]["poa"]["highest"]["time"].startswith("2026-06-18T13:")

    month = get("summary?period=month")
    assert month["channels"]["air"]["coverage"] == approx((3 * 24 + 13) / (20 * 24 + 13))
    assert month["charts"][0]["lines"][0]["y"][:17] == [None] * 17
    assert (month["heat"][0]["days_with_q"], month["heat"][0]["days"]) == (4, 21)

    week = get("span?period=week")
    assert (week["first_day"], week["last_day"], week["previous"], week["next"]) == (
        "2026-06-15",
        "2026-06-21",
        None,
        None,
    )
    days = get("span?from=2026-06-19&to=2026-06-20")
    assert days["previous"] == {"from": "2026-06-17", "to": "2026-06-18"}
    assert get("span?period=month&date=2024-02-10")["next"] == {"period": "month", "date": "2024-03-01"}
    assert get("summary?period=day&date=2020-01-01")["channels"]["air"]["mean"] is None
    assert not get("findings?period=day&date=2020-01-01")["has_data"]


@pytest.mark.parametrize(("sensor", "sky"), [("rd_ghi", "clear sky"), ("rd_gti", "rd_gti, clear sky")])
def test_on_a_clear_noon_each_real_sensor_is_near_the_clear_sky_of_its_plane(graz, sensor, sky):
    chart = get("charts?from=2017-05-28T10:00&to=2017-05-28T11:00", graz)["charts"][0]
    sums = {line["name"]: sum(line["y"]) for line in chart["lines"]}
    assert sums[sky] == approx(sums[sensor], rel=0.05)

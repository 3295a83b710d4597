"""The report, in Chromium."""

import json
from contextlib import chdir
from pathlib import Path

from playwright.sync_api import expect
from pytest import approx

from tests.support import daq
from tests.views.support import NASTY, nasty_station


def test_the_report_of_two_stations_is_one_file_with_the_papers_table(phone, graz):
    Path("own").mkdir()
    with chdir("own"):
        nasty_station().run(1800)
        daq("note", NASTY, "--from", "2026-06-21T12:10")
        assert NASTY in json.loads(daq("status", "--json").stdout)["station"]
    daq("report", "--config", graz, "--config", "own/station.toml", "--figures", "figures", "-o", "report.html")
    phone.goto(Path("report.html").absolute().as_uri())
    expect(phone.locator("h1")).to_have_text(f"graz and {NASTY}")
    expect(phone.locator("p", has_text="2026-06-21 12:10")).to_contain_text(NASTY)
    sun, heat = (phone.locator("tr", has_text="2017-05").nth(n).locator("td").all_inner_texts() for n in (0, 1))
    assert float(sun[1]) == approx(162.38 * 3.6 / 29, abs=0.1)
    assert float(heat[4]) == approx(35097.6 * 3.6, abs=2)
    assert phone.locator("figure svg").count() == len(list(Path("figures").glob("*.svg")))
    assert phone.locator("figure svg").count() >= 7
    assert phone.pdf().startswith(b"%PDF")

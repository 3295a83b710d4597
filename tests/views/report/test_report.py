"""The report, in Chromium."""

import json
import re
from contextlib import chdir
from pathlib import Path

import pytest
from playwright.sync_api import expect
from pytest import approx

from tests.support import daq
from tests.views.support import NASTY, nasty_station


@pytest.mark.long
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


@pytest.mark.long
def test_the_report_opens_with_one_verdict_that_reconciles_its_numbers(graz):
    daq("report", "--config", graz, "-o", "report.html")
    [verdict] = re.findall('<p class="verdict">(.*?)</p>', Path("report.html").read_text("utf-8"))
    check = json.loads(daq("power-check", "--config", graz, "--json").stdout)
    assert "less" in verdict.partition("</b>")[0]
    assert "Q is 13 % under its prediction" in verdict
    assert f"with {100 * check['ratio']:.1f} %" in verdict
    assert "safety factor of 0.9" in verdict
    assert f"{100 - 100 * check['ratio_without_safety']:.0f} % under the prediction" in verdict


@pytest.mark.long
def test_a_pdf_is_a_pdf_whatever_the_station_is_called():
    nasty_station().run(1800)
    daq("note", NASTY, "--from", "2026-06-21T12:10")
    daq("report", "--config", "station.toml", "--config", "station.toml", "-o", "report.PDF")
    assert Path("report.PDF").read_bytes().startswith(b"%PDF")

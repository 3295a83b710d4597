"""The page in Chromium, and its routes."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families
from pytest import approx

from daq.collectors.basis import Basis
from daq.common.clock import ManualClock
from daq.station.load import load_station
from daq.views.web.app import Page
from daq.views.web.serving import serving
from tests.daemon.support import NOON
from tests.support import at, daq, sql
from tests.views.support import NASTY, heater, judge_days, nasty_station


def test_the_page_follows_the_station_shows_gaps_and_keeps_text_as_text(phone):
    with nasty_station().running() as bench, serving(Page([bench.station], bench.clock), "127.0.0.1", 0) as url:
        for powered in (True, False, True):
            bench.server.plug(powered)
            bench.scan_for(300)
        phone.goto(url)
        expect(phone.locator("h1")).to_have_text(NASTY)
        expect(phone.locator(".alarms")).to_contain_text(f"x is -5 {NASTY}")
        expect(phone.locator(".unit")).to_have_text(["W/m²", "°C", "W", NASTY, "Hour"])
        expect(phone.locator("[data-name=poa] .curve")).to_have_count(2)
        poa, _, clear, _ = phone.request.get(f"{url}api/0/charts").json()["charts"][0]["lines"]
        assert poa["y"][720:736] == [800] * 5 + [None] * 5 + [800] * 5 + [None]
        assert max(clear["y"]) > 900
        assert clear["y"][500] > 0
        bench.signals["tank"] = 41.5
        bench.scan_for(60)
        expect(phone.locator(".channels")).to_contain_text("41.5")
        with phone.expect_download() as download:
            phone.get_by_role("button", name="Download").click()
        assert Path(download.value.path()).read_text() == daq("export").stdout
    expect(phone.locator("#trouble")).to_contain_text("not live")
    expect(phone.locator(".state")).to_have_text("✕ No connection")


@pytest.mark.long
def test_a_real_month_is_an_archive_that_can_be_stepped_through_and_zoomed_into(phone, graz):
    with serving(Page([load_station(graz)], ManualClock(at(NOON))), "127.0.0.1", 0) as url:
        phone.goto(f"{url}#period=day&date=2017-05-27")
        expect(phone.locator(".state")).to_have_text("Archive")
        phone.get_by_label("Next").click()
        phone.get_by_role("button", name="kWh").click()
        expect(phone.locator("#title")).to_have_text("28 May 2017")
        expect(phone.locator(".totals")).to_contain_text("Heat of array1955 kWh")
        expect(phone.locator(".findings")).to_contain_text("no fault")
        expect(phone.locator(".bad, .alarm:visible")).to_have_count(0)
        sizes = phone.evaluate("performance.getEntries().map(entry => entry.transferSize ?? 0)")
        assert sum(sizes) < 400_000

        phone.goto(f"{url}#days=31")
        caption = phone.locator(".charts figcaption").first
        expect(caption).to_have_text("Irradiancemeans of 1h")
        expect(phone.locator(".totals")).to_contain_text("Best day", timeout=30_000)
        assert phone.request.get(f"{url}api/0/charts?days=31").json()["charts"][2]["lines"][0]["y"][27] / 3.6 == approx(
            1954.9, abs=0.1
        )
        plot = phone.locator(".charts .plot").first
        plot.hover(position={"x": 100, "y": 80})
        phone.mouse.down()
        plot.hover(position={"x": 125, "y": 80})
        phone.mouse.up()
        expect(caption).to_have_text(re.compile(r"means of \d+min"))


def test_the_page_changes_nothing_and_is_not_open_to_others_without_a_password():
    bench = nasty_station().run(120)
    assert "DAQ_WEB_PASSWORD" in daq("web", "--host", "192.0.2.1", status=2).stderr
    client = Page([bench.station], bench.clock).app.test_client()
    for host, status in (("localhost:1", 200), ("[::1]:1", 200), ("evil.example", 403)):
        assert client.get("/", headers={"Host": host}).status_code == status
    assert client.post("/api/status").status_code == 405
    assert client.get("/api/0/charts?from=x").status_code == 400
    assert client.get("/api/7/charts").status_code == 404
    guarded = Page([bench.station], bench.clock, "sésame").app.test_client()
    assert guarded.get("/metrics").status_code == 401
    assert guarded.get("/metrics", auth=("a", "b")).status_code == 401
    assert guarded.get("/metrics", auth=("a", "sésame")).status_code == 200
    assert "http://127.0.0.1:" in daq("web", "--port", 0, "--for", "10ms").stderr


def test_metrics_have_values_ages_and_poll_errors():
    with nasty_station().running() as bench:
        bench.scan_for(60)
        bench.server.stop()
        bench.scan_for(60)
        bench.server.plug(True)
        bench.signals["air"] = float("nan")
        bench.scan_for(60)
        text = Page([bench.station], bench.clock).app.test_client().get("/metrics").text
    found = {
        (s.name, s.labels.get("channel")): s for family in text_string_to_metric_families(text) for s in family.samples
    }
    assert found["solardaq_value", "x"].value == -5
    assert found["solardaq_value", "x"].labels["station"] == NASTY
    assert found["solardaq_poll_errors_total", None].value == 1
    assert found["solardaq_value_age_seconds", "air"].value == 0
    assert ("solardaq_value", "air") not in found


def test_the_page_says_what_q_rests_on(phone):
    with heater().running() as bench, serving(Page([bench.station], bench.clock), "127.0.0.1", 0) as url:
        bench.scan_for(900)
        judge_days(Basis.UNFINISHED | Basis.ONE_PROBE | Basis.ELEMENT)
        sql("UPDATE collector_days SET q_backup = 7.5")
        phone.goto(url)
        expect(phone.locator(".answers")).to_contain_text("Heat of roof so far today≥ 20.0 MJa lower bound")
        expect(phone.locator(".answers")).to_contain_text(re.compile(r"Water of roof21\.\d °C"))
        expect(phone.locator(".answers")).to_be_in_viewport(ratio=1)
        expect(phone.locator(".state")).to_contain_text("Recording")
        expect(phone.locator(".details")).to_contain_text("Backup of roof today7.5 MJ")
        expect(phone.locator(".present .notes")).to_contain_text("An element seems to be at work")
        phone.emulate_media(color_scheme="dark")
        expect(phone.locator("html")).to_have_css("color-scheme", "dark")
        phone.get_by_label("Light or dark").click()
        expect(phone.locator("html")).to_have_css("color-scheme", "light")

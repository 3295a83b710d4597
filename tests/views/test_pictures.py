"""The page and the report, in Chromium."""

import json
import re
from contextlib import chdir
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families
from pytest import approx

from daq.common.clock import ManualClock
from daq.station.load import load_station
from daq.views.web.app import Page
from daq.views.web.serving import serving
from tests.daemon.support import NOON
from tests.support import HEATER, HEATER_CHANNELS, Bench, at, bulk, daq

NASTY = "<script>alert(1)</script> [bold] =1+1 $x^$ <b>"
LINES = "[...document.querySelectorAll('.charts .plot')].map(plot => plot.data)"


@pytest.fixture(scope="module")
def browser(program):
    with sync_playwright() as playwright:
        options = ["--no-sandbox", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        with playwright.chromium.launch(executable_path=program("chromium"), args=options) as chromium:
            expect.set_options(timeout=30_000)
            yield chromium


@pytest.fixture
def phone(browser):
    """A page that fails the test on any error, dialog or request to another place."""
    with browser.new_context(viewport={"width": 390, "height": 800}) as context:
        page, troubles = context.new_page(), []
        page.on("pageerror", troubles.append)
        page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        page.on(
            "request",
            lambda request: re.match("http://127.0.0.1|file:|data:|blob:", request.url) or troubles.append(request.url),
        )
        yield page
        assert (troubles, page.evaluate("document.documentElement.scrollWidth")) == ([], 390)


def nasty_station():
    channels = HEATER_CHANNELS | {"ghi": "ghi", "x": {"quantity": "other", "unit": NASTY, "alarm": {"below": 0}}}
    signals = {"poa": 800, "ghi": lambda now: 700 + now % 7, "air": 25, "tank": 40, "x": -5}
    return Bench(
        NOON, channels, signals, bulk() | {"name": NASTY, "commit_interval": "0s"}, collectors={"roof": HEATER}
    )


def test_the_page_follows_the_station_shows_gaps_and_keeps_text_as_text(phone):
    with nasty_station().running() as bench, serving(Page([bench.station], bench.clock), "127.0.0.1", 0) as url:
        for powered in (True, False, True):
            bench.server.plug(powered)
            bench.scan_for(300)
        phone.goto(url)
        expect(phone.locator("h1")).to_have_text(NASTY)
        expect(phone.locator(".alarms")).to_contain_text(f"x is -5 {NASTY}")
        expect(phone.locator(".ytitle")).to_have_text(["W/m²", "°C", "W", NASTY, "Hour of the day"])
        poa, _, clear = phone.evaluate(LINES)[0]
        assert (poa["y"][720:736], max(clear["y"]) > 900, clear["y"][500] > 0) == (
            [800] * 5 + [None] * 5 + [800] * 5 + [None],
            True,
            True,
        )
        bench.signals["tank"] = 41.5
        bench.scan_for(60)
        expect(phone.locator(".channels")).to_contain_text("41.5")
        with phone.expect_download() as download:
            phone.get_by_role("button", name="Download").click()
        assert Path(download.value.path()).read_text() == daq("export").stdout
    expect(phone.locator("#trouble")).to_contain_text("not live")


def test_a_real_month_can_be_zoomed_into(phone, graz):
    with serving(Page([load_station(graz)], ManualClock(at(NOON))), "127.0.0.1", 0) as url:
        phone.goto(f"{url}#days=31")
        expect(phone.locator("figcaption").first).to_have_text("Irradiancemeans of 1h")
        expect(phone.locator(".map image")).to_have_count(1)
        assert phone.evaluate(LINES)[2][0]["y"][27] / 3.6 == approx(1954.9, abs=0.1)
        area = phone.locator(".nsewdrag").first.bounding_box()
        phone.mouse.move(area["x"] + 100, area["y"] + 80)
        phone.mouse.down()
        phone.mouse.move(area["x"] + 125, area["y"] + 80, steps=3)
        phone.mouse.up()
        expect(phone.locator("figcaption").first).to_have_text(re.compile(r"means of \d+min"))


def test_the_page_changes_nothing_and_is_not_open_to_others_without_a_password():
    bench = nasty_station().run(120)
    assert "DAQ_WEB_PASSWORD" in daq("web", "--host", "192.0.2.1", status=2).stderr
    client = Page([bench.station], bench.clock).app.test_client()
    assert [
        client.get("/", headers={"Host": host}).status_code for host in ("localhost:1", "[::1]:1", "evil.example")
    ] == [200, 200, 403]
    assert [
        client.post("/api/status").status_code,
        *(client.get(f"/api/{p}").status_code for p in ("0/charts?from=x", "7/charts")),
    ] == [405, 400, 404]
    guarded = Page([bench.station], bench.clock, "sésame").app.test_client()
    assert [guarded.get("/metrics", auth=auth).status_code for auth in (None, ("a", "b"), ("a", "sésame"))] == [
        401,
        401,
        200,
    ]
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
    assert (found["solardaq_value", "x"].value, found["solardaq_value", "x"].labels["station"]) == (-5, NASTY)
    assert (found["solardaq_poll_errors_total", None].value, found["solardaq_value_age_seconds", "air"].value) == (1, 0)
    assert ("solardaq_value", "air") not in found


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
    assert (float(sun[1]), float(heat[4])) == (approx(162.38 * 3.6 / 29, abs=0.1), approx(35097.6 * 3.6, abs=2))
    assert phone.locator("figure svg").count() == len(list(Path("figures").glob("*.svg"))) >= 7
    assert phone.pdf().startswith(b"%PDF")

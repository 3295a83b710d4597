"""The page, the report and the analyses judge each span by the station as it was, and pass over the future."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from daq.common.clock import ManualClock
from daq.jobs.diagnosis import current_findings
from daq.models.sun import sun_position
from daq.station.load import load_station
from daq.store.source import open_source
from daq.store.versions import with_its_past
from daq.views.report.facts import Facts
from daq.views.web.app import Page
from tests.history.rig import CHANNELS, ROOF, Q, configure, day_rows, import_rows, three_days
from tests.history.test_dated import EDITS, edit_beside_the_daemon, warming_heater
from tests.support import at, channels_of, daq

OLD = ("--from", "2025-03-18", "--to", "2025-03-20")
SHED = {"collectors": {"shed": ROOF | {"area": 3, "tilt": 45}}}
FAR_EAST = {"site": {"longitude": 20}}
ALL_AT_ONCE = {
    "site": {"latitude": -40, "longitude": 20, "timezone": "+02:00"},
    "channels": {"sun": {"quantity": "poa", "tilt": 30, "azimuth": 180}}
    | channels_of(air="temp_air", top="temperature"),
    "collectors": {"shed": ROOF | {"area": 3, "tank": ["top"]}},
}
MORE_EDITS = EDITS | {"a new collector": SHED, "all at once": ALL_AT_ONCE}
COMMANDS = [("compare", "--all"), ("diagnose",), ("fit", "collector"), ("fit", "radiation", "--daily")]
LOOP = {"type": "flow", "area": 2, "tilt": 30, "azimuth": 180, "eta0": 0.7, "a1": 4, "irradiance": "sun"}
LOOP |= {"ambient": "air", "inlet": "cold", "outlet": "hot", "flow": "flow"}
LOOP_CHANNELS = channels_of(sun="ghi", air="temp_air", cold="temperature", hot="temperature", flow="flow")


def station():
    return load_station(Path("station.toml"))


def results(*span):
    return [daq(*command, "--json", *span).stdout for command in COMMANDS]


def page(query="", now="2026-01-01T00:00Z"):
    client = Page([station()], ManualClock(at(now))).app.test_client()
    replies = [client.get(f"/api/0/{route}?{query}") for route in ("charts", "heat-map")]
    assert [reply.status_code for reply in replies] == [200, 200]
    return [reply.json for reply in replies]


def report(*span):
    daq("report", "-o", "report.html", *span)
    return re.sub(r"Made by .*", "", Path("report.html").read_text())


def varied_days(first, count, longitude=0, minutes=10):
    rows = day_rows(first, count, minutes)
    zenith = sun_position(rows.index.as_unit("s").asi8 - minutes * 30.0, 30, longitude).zenith
    rows["sun"] = 1050 * np.cos(np.radians(zenith)).clip(0) ** 1.15 * (1 - 0.01 * (rows.index.day % 4))
    return rows


def ten_days():
    configure()
    import_rows(varied_days("2025-03-11", 10))


def go_on(edit, days=3):
    configure(**edit)
    rows = varied_days("2025-03-21", days)
    import_rows(rows if "tank" in edit.get("channels", CHANNELS) else rows.rename(columns={"tank": "top"}))


@pytest.mark.long
@pytest.mark.parametrize("edit", MORE_EDITS.values(), ids=MORE_EDITS)
def test_an_old_span_gives_what_it_gave_before_an_edit(edit):
    def everything(*span):
        days = daq("predict", "--date", "2025-03-19").stdout
        return results(*span), page("from=2025-03-11&to=2025-03-19"), page("from=2025-03-19&to=2025-03-19"), days

    span = ("--from", "2025-03-11", "--to", "2025-03-19")
    ten_days()
    before, unbounded = everything(*span), results()
    configure(**edit)
    assert (everything(*span), results()) == (before, unbounded)
    go_on(edit)
    assert everything(*span) == before


@pytest.mark.long
def test_the_report_of_an_old_span_stays_and_one_across_an_edit_names_its_parts():
    three_days()
    before = report(*OLD)
    go_on(FAR_EAST | {"area": 4})
    assert report(*OLD) == before
    both = report()
    assert "longitude 0.0°, 0 m, from 2025-03-18 to 2025-03-20;" in both
    assert "roof: 4 m², tilt 30°, azimuth 180°, from 2025-03-21 to 2025-03-23." in both
    assert "beside the models, from 2025-03-21 to 2025-03-23." in both


def test_the_report_and_the_page_have_each_collector_of_their_span():
    three_days()
    go_on(SHED)
    with open_source(station()) as source:
        facts = Facts(source, with_its_past(station()), at("2025-03-18T00:00Z"), at("2025-03-24T00:00Z"))
    assert {one.collector.name: one.by_month["q"][0] for one in facts.collectors} == approx(
        {"roof": 3 * Q, "shed": 3 * Q}, rel=0.01
    )
    assert facts.air == approx([21.2], abs=0.05)
    for query in ("days=6", "from=2025-03-18&to=2025-03-24"):
        titles = [chart["title"] for chart in page(query, now="2025-03-24T12:00Z")[0]["charts"]]
        assert {"Q of roof, by day", "Q of shed, by day"} <= set(titles)


@pytest.mark.parametrize("command", [COMMANDS[0], *COMMANDS[2:]], ids=" ".join)
@pytest.mark.long
def test_a_command_across_an_edit_uses_the_newest_part_and_names_the_other(command):
    ten_days()
    before = daq(*command, "--json").stdout
    go_on({"site": {"latitude": 31}}, days=10)
    across = daq(*command, "--json")
    assert "uses only 2025-03-21 to 2025-03-30" in across.stderr
    assert across.stdout == daq(*command, "--json", "--from", "2025-03-21").stdout
    earlier = daq(*command, "--json", *shlex.split(re.search("give (--from .*)", across.stderr)[1]))
    assert (earlier.stdout, "edited" in earlier.stderr) == (before, False)


def test_a_new_collector_cuts_only_the_span_of_a_collector():
    three_days()
    before = daq("fit", "collector", "--json").stdout
    go_on(SHED)
    assert "edited" not in daq("compare", "--all").stderr + daq("diagnose").stderr
    assert daq("fit", "collector", "roof", "--json").stdout == before
    assert "had no collector shed in that span" in daq("fit", "collector", "shed", *OLD, status=2).stderr


def test_an_edit_within_a_day_cuts_at_its_record():
    with warming_heater().running() as bench:
        bench.scan_for(3600)
        edit_beside_the_daemon(bench, lambda document: document["station"].update(latitude=10))
        bench.scan_for(3600)
    assert "--to 2026-03-01T10:00:00+02:00" in daq("fit", "collector", status=2).stderr
    assert "there are none" in daq("diagnose").stderr


def test_the_live_page_keeps_a_collector_that_was_removed_today():
    with warming_heater().running() as bench:
        bench.scan_for(3600)
        edit_beside_the_daemon(bench, lambda document: document.pop("collectors"))
        bench.scan_for(3600)
        charts, _ = page("from=2026-02-27", now="2026-03-01T11:00+02:00")
    assert {"Q of c, by day", "Collector power"} <= {chart["title"] for chart in charts["charts"]}


def measure(first, days=1, name="loop", **keys):
    configure(channels=LOOP_CHANNELS, collectors={name: LOOP | keys})
    rows = varied_days(first, days, minutes=5).drop(columns="tank")
    import_rows(rows.assign(cold=rows.air + 10, hot=rows.air + 10 + rows.sun / 100, flow=2))


def test_the_power_check_is_of_one_collector_as_it_was():
    measure("2025-03-18")
    before = daq("power-check", "--json").stdout
    assert json.loads(before)["hours"] > 0
    measure("2025-03-19", area=4, safety_factor=0.8)
    across = daq("power-check", "--json")
    assert "uses only 2025-03-19 to 2025-03-19" in across.stderr
    assert across.stdout == daq("power-check", "--json", "--from", "2025-03-19").stdout
    measure("2025-03-20", name="next")
    assert daq("power-check", "--json", "--to", "2025-03-18").stdout == before


def test_a_move_is_no_wrong_clock():
    ten_days()
    configure(**FAR_EAST)
    import_rows(varied_days("2025-03-21", 10, longitude=20))
    said = json.loads(daq("diagnose", "--json").stdout)
    assert "clock-offset" not in [finding["kind"] for finding in said["findings"]]
    assert "2025-03-11 to 2025-03-20; 2025-03-21 to 2025-03-30" in said["notes"][0]
    assert not any("clock" in key for key in current_findings(station(), at("2025-03-31T00:00Z")))


def nightly_of_collectors(now):
    return [key for key in current_findings(station(), at(now)) if "collector" in key]


def test_a_collector_that_just_meets_its_parameters_is_no_fall_of_one_that_beat_its_own():
    measure("2025-03-11", 6, eta0=0.6)
    measure("2025-03-17", 6, eta0=0.72)
    assert nightly_of_collectors("2025-03-23T00:00Z") == []


def test_a_finding_stays_with_its_collector_and_raises_no_alarm_once_that_is_replaced():
    def findings():
        return [one for one in json.loads(daq("diagnose", "--json").stdout)["findings"] if one["subject"] == "loop"]

    measure("2025-03-11", 6, eta0=0.9)
    assert nightly_of_collectors("2025-03-17T00:00Z") == ["collector-underperformance loop"]
    before = findings()
    measure("2025-03-17", eta0=0.6)
    assert (nightly_of_collectors("2025-03-18T00:00Z"), findings()) == ([], before)


def test_rows_in_the_future_move_no_default_span():
    def everything():
        with open_source(station()) as source:
            facts = Facts(source, station(), float("-inf"), float("inf"), now=at("2026-01-01T00:00Z"))
        return results(), page(), page("days=7"), (facts.start, facts.end)

    ten_days()
    before = everything()
    import_rows(day_rows("2062-03-18"))
    assert everything() == before
    assert json.loads(daq("compare", "--all", "--every", "day", "--json", "--from", "2062-01-01").stdout)["periods"]

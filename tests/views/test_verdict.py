"""Each screen says what a Q rests on. The days' reasons are put into the database, as an account would."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from pytest import approx
from rich.console import Console

from daq.collectors.basis import Basis
from daq.common.clock import ManualClock
from daq.station.load import load_station
from daq.store.source import open_source
from daq.views.console import Screen
from daq.views.report.facts import Facts
from daq.views.status import StatusReader
from daq.views.verdict import GRADES, REASONS
from daq.views.web.app import Page
from tests.support import HEATER, at, daq, sql
from tests.views.support import DAYS_END, judge_days, sunny_days

HOME_BUILT = {key: value for key, value in HEATER.items() if key not in ("eta0", "a1")}


def status_at(time):
    return StatusReader(load_station(Path("station.toml")), ManualClock(at(time))).read()


def screen_text(status):
    out = io.StringIO()
    Console(file=out, width=80, height=24).print(Screen(status))
    return " ".join(out.getvalue().split())


def page_client():
    return Page([load_station(Path("station.toml"))], ManualClock(at(DAYS_END))).app.test_client()


def test_every_bit_has_its_words():
    assert set(GRADES) | set(REASONS) == set(Basis)


def test_the_status_and_the_console_give_the_grade_and_its_reasons():
    sunny_days(1)
    for reasons, names, row, sentence in (
        (0, ["measured"], r"│ Q MJ ±\S+ 20.0", "Q is measured."),
        (Basis.DRAWS, ["estimated", "draws"], r"est. Q MJ ±\S+ 20.0", "because water was drawn without a meter."),
        (Basis.ONE_PROBE, ["lower-bound", "one-probe"], "≥20.0", "Q is a lower bound, because one probe"),
        (Basis.GAP, ["partial", "gap"], "part Q MJ", "Q is partial, because some sunny time was not measured."),
    ):
        judge_days(reasons)
        status = status_at(DAYS_END)
        assert status.as_json()["collectors"]["roof"]["q_basis"] == names
        assert re.search(row, screen_text(status))
        assert sentence in screen_text(status)


def test_a_day_that_is_not_over_is_so_far_only_while_it_is_measured():
    sunny_days(1)
    judge_days(Basis.UNFINISHED)
    live = status_at(DAYS_END).as_json()["collectors"]["roof"]
    assert live["q_basis"] == ["measured"]
    assert live["q_note"] == "Q so far is measured."
    later = status_at("2026-06-21T15:00+03:00").as_json()["collectors"]["roof"]
    assert later["q_basis"] == ["partial", "unfinished"]
    assert later["q_so_far"] is False


@pytest.mark.parametrize(
    ("q", "beginning"), [(None, "There is no Q, because heat"), (20, "Q is estimated, because heat")]
)
def test_an_element_is_named_with_its_cure(q, beginning):
    sunny_days(1)
    judge_days(Basis.ELEMENT | Basis.DRAWS | Basis.LAYERING | Basis.DIP)
    sql("UPDATE collector_days SET q = ?", q)
    screen = screen_text(status_at(DAYS_END))
    assert beginning in screen
    assert "An element seems to be at work, or the pyranometer reads too low." in screen
    assert "`backup = " in screen


def test_drawn_and_backup_heat_are_on_the_console_and_in_the_metrics():
    sunny_days(1)
    judge_days(Basis.DRAWS)
    sql("UPDATE collector_days SET q_drawn = 3.5, q_backup = 7.25")
    assert "drawn 3.5 MJ backup 7.2 MJ" in screen_text(status_at(DAYS_END))
    families = text_string_to_metric_families(page_client().get("/metrics").text)
    samples = {family.name: family.samples for family in families}
    holding = [sample.labels["basis"] for sample in samples["solardaq_collector_heat_basis"] if sample.value]
    assert holding == ["estimated", "draws"]
    assert samples["solardaq_collector_backup_joules"][0].value == 7.25e6


def test_the_daily_bars_have_the_look_of_their_grade():
    sunny_days(5)
    judge_days(0, Basis.DRAWS, Basis.ONE_PROBE, Basis.GAP, Basis.UNFINISHED)
    charts = page_client().get("/api/0/charts?from=2026-06-17&to=2026-06-21").json["charts"]
    [bars] = [chart for chart in charts if "pale" in chart]
    assert bars["patterns"] == ["", "/", ".", "", ""]
    assert bars["pale"] == [False, False, False, True, False]
    assert bars["sentences"][-1] == "Q so far is measured."
    assert "Hatched days are estimated." in bars["note"]


@pytest.mark.long
def test_the_report_counts_the_grades_and_adds_up_drawn_and_backup_heat():
    sunny_days(4)
    judge_days(0, Basis.DRAWS, Basis.DRAWS, Basis.ELEMENT)
    sql("UPDATE collector_days SET q_drawn = 1, q_backup = 3")
    sql("UPDATE collector_days SET q = NULL WHERE basis = ?", int(Basis.ELEMENT))
    daq("report", "-o", "report.html")
    text = " ".join(re.sub("<[^>]+>", " ", Path("report.html").read_text()).split())
    assert "left empty drawn backup 2026-06 partial 1 2 0 0 1 4 12" in text
    assert "Q is measured on 1 day, estimated on 2 days and left empty on 1 day." in text
    assert "On 2 days, water was drawn without a meter. An element seems to be at work" in text


def test_the_efficiency_figure_leaves_out_hours_with_estimated_heat():
    def efficiencies():
        station = load_station(Path("station.toml"))
        with open_source(station) as source:
            return Facts(source, station, -np.inf, np.inf).collectors[0].efficiency.tolist()

    sunny_days(1)
    sql("UPDATE collector_records SET power_estimated = NULL")
    every_hour = efficiencies()
    sql("UPDATE collector_records SET power_estimated = 50 WHERE time = ?", at(DAYS_END))
    assert efficiencies() == approx(every_hour[:-1])


def test_a_q_that_a_failing_probe_left_empty_blames_no_element():
    sunny_days(1)
    judge_days(Basis.DIP | Basis.DRAWS)
    sql("UPDATE collector_days SET q = NULL")
    roof = status_at(DAYS_END).as_json()["collectors"]["roof"]
    assert roof["q_note"] == "There is no Q, because a probe fell and came back."
    assert roof["advice"] == []


def test_a_declared_element_is_not_asked_for_again():
    sunny_days(1, HEATER | {"backup": {"on": "relay", "power": 2000}}, relay=("other", 0))
    judge_days(Basis.ELEMENT)
    assert "more heat than `backup` says" in screen_text(status_at(DAYS_END))


def test_every_screen_works_without_parameters_and_counts_the_days_to_a_fit():
    sunny_days(3, HOME_BUILT)
    judge_days(0, Basis.ELEMENT, Basis.UNFINISHED)
    assert "It has 1 of the 7 good days needed" in screen_text(status_at(DAYS_END))
    charts = page_client().get("/api/0/charts?from=2026-06-19&to=2026-06-21").json["charts"]
    assert [line["name"] for chart in charts[2:] for line in chart["lines"]] == ["Q", "roof measured"]
    assert "solardaq_collector_heat_joules" in page_client().get("/metrics").text
    daq("report", "-o", "report.html")
    assert "roof: its efficiency in hours" in Path("report.html").read_text()


def test_enough_good_days_call_for_a_fit():
    sunny_days(8, HOME_BUILT)
    judge_days(*[0] * 7, Basis.UNFINISHED)
    assert "run `daq fit collector`" in screen_text(status_at(DAYS_END))


def test_a_heaters_inlet_and_outlet_are_shown_and_plotted_with_it():
    sunny_days(1, HEATER | {"inlet": "down", "outlet": "up"}, down=("temperature", 31), up=("temperature", 47))
    assert "inlet 31.0 °C outlet 47.0 °C" in screen_text(status_at(DAYS_END))
    chart = page_client().get("/api/0/charts").json["charts"][-1]
    assert chart["title"] == "Temperatures of roof"
    assert [line["name"] for line in chart["lines"]] == ["tank (tank)", "down (inlet)", "up (outlet)"]
    assert set(chart["lines"][-1]["y"]) - {None} == {47}


def test_a_q_that_is_left_empty_is_not_foretold():
    sunny_days(1)
    judge_days(Basis.ELEMENT)
    sql("UPDATE collector_days SET q = NULL")
    assert "at sunset Q –, tank" in screen_text(status_at(DAYS_END))


def test_the_notes_push_no_figure_off_a_small_console():
    sunny_days(1, ghi=("ghi", 700))
    judge_days(Basis.UNFINISHED | Basis.DRAWS | Basis.LAYERING)
    sql("UPDATE collector_days SET q_drawn = 3.5")
    assert "hidden" not in screen_text(replace(status_at(DAYS_END), running=True))

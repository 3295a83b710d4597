"""Each option of `daq calibrate`, `note`, `recompute` and `events`, by its effect."""

import json
import math
from pathlib import Path

import pytest

from daq.store import journal
from daq.store.database import Database
from tests.support import channels_of, daq, export, write_station

DAYS = ("2025-03-10", "2025-03-12", "2025-03-14")


@pytest.fixture(autouse=True)
def _three_noons():
    """A station whose channels `a` and `b` read 20 and 30 °C in two records at noon of each of `DAYS`."""
    write_station(channels=channels_of(a="temperature", b="temperature"))
    rows = [f"{day}T12:0{minute}+02:00,20,30\n" for day in DAYS for minute in (0, 1)]
    Path("a.csv").write_text("time,a,b\n" + "".join(rows))
    daq("import", "a.csv")


def by_day(column, *options):
    """Give one exported column at the first record of each day, with "-" where it is empty."""
    rows = export(*options).set_index("time").astype(object).fillna("-")
    return [rows[column].get(f"{day}T12:00:00+02:00", "-") for day in DAYS]


def events(*options):
    return json.loads(daq("events", "--format", "json", *options).stdout)


def test_a_calibration_holds_from_its_date_until_the_next():
    daq("calibrate", "a", "--from", "2025-03-13", "--offset", 1)
    said = daq("calibrate", "a", "--from", "2025-03-11", "--gain", 2).stderr
    assert "until the next calibration, at 2025-03-13" in said
    assert by_day("a") == [20, 40, 21]
    assert by_day("b") == [30, 30, 30]


def test_a_calibration_keeps_the_figures_that_it_does_not_name():
    daq("calibrate", "a", "--from", "2025-03-11", "--gain", 2, "--offset", 1)
    daq("calibrate", "a", "--from", "2025-03-13", "--offset", 0)
    assert by_day("a") == [20, 41, 40]


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ("calibrate a --gain 2", "Add --from"),
        ("calibrate a --offset 0", "Add --from"),
        ("calibrate a --from 2025-03-11 --gain 0", "would leave nothing"),
        ("calibrate a --from 2025-03-11 --offset nan", "would leave nothing"),
        ("calibrate c --from 2025-03-11 --gain 2", "no channel"),
        ("note --mask a", "Add --from"),
        ("note Rain --to 2025-03-11", "Add --from"),
        ("note --mask a --from 2099-01-01", "Add --to"),
        ("note --mask c --from 2025-03-11", "no channel"),
        ("note Rain --unmask 1", "cannot be used together"),
        ("recompute --from 2025-03-12 --to 2025-03-10", "Swap them"),
    ],
)
def test_a_bad_call_is_refused_and_changes_nothing(arguments, cure):
    assert cure in daq(*arguments.split(), status=2).stderr
    assert by_day("a") == [20, 20, 20]


def test_a_mask_takes_several_channels_and_includes_the_day_of_its_end():
    daq("note", "--mask", "a, b", "--from", "2025-03-11", "--to", "2025-03-12")
    assert by_day("a") == [20, "-", 20]
    assert by_day("b") == [30, "-", 30]


def test_a_mask_without_an_end_lasts_until_now():
    daq("note", "--mask", "a", "--from", "2025-03-11")
    assert by_day("a") == [20, "-", "-"]


def test_unmask_lifts_only_the_note_that_it_names():
    daq("note", "One", "--mask", "a", "--from", "2025-03-10", "--to", "2025-03-10")
    daq("note", "Two", "--mask", "a", "--from", "2025-03-12", "--to", "2025-03-12")
    daq("note", "--unmask", 2)
    assert by_day("a") == ["-", 20, 20]
    assert "Two  [no longer masks a]" in daq("note").stdout


def test_notes_are_listed_for_a_span():
    for day in DAYS:
        daq("note", "Washed", "--from", day)
    assert (
        daq("note", "--from", "2025-03-11", "--to", "2025-03-12").stdout == "  2  2025-03-12T00:00:00+02:00  Washed\n"
    )


def test_recompute_applies_the_station_file_only_to_its_span():
    write_station(channels=channels_of(a={"quantity": "temperature", "range": [0, 10]}, b="temperature"))
    daq("recompute", "--from", "2025-03-11", "--to", "2025-03-12")
    assert by_day("a_flags", "--stats") == ["", "range", ""]


def test_events_are_chosen_by_span_and_kind():
    for day in DAYS:
        daq("note", day, "--from", day)
    daq("calibrate", "a", "--from", "2025-03-11", "--gain", 2)
    assert [event["message"] for event in events("--from", "2025-03-11", "--to", "2025-03-12")] == ["2025-03-12"]
    assert [event["kind"] for event in events("--kind", "calibration")] == ["calibration"]
    assert len(events("--kind", "calibration", "--kind", "note")) == 4


def test_an_event_that_reaches_into_the_span_is_listed():
    daq("note", "Away", "--from", "2025-03-10", "--to", "2025-03-14")
    assert [event["message"] for event in events("--from", "2025-03-12", "--to", "2025-03-12")] == ["Away"]


def test_events_come_in_three_formats():
    daq("note", "=Rain", "--from", "2025-03-10", "--to", "2025-03-10")
    start = "2025-03-10T00:00:00+02:00"
    end = "2025-03-11T00:00:00+02:00"
    assert daq("events", "--kind", "note").stdout == f"{start}  note            =Rain\n"
    assert daq("events", "--kind", "note", "--format", "csv").stdout.splitlines() == [
        "time,kind,subject,message,until",
        f"{start},note,,'=Rain,{end}",
    ]
    assert events("--kind", "note") == [
        {"time": start, "kind": "note", "subject": "", "message": "=Rain", "until": end}
    ]


def test_events_are_read_a_page_at_a_time(monkeypatch):
    for day in DAYS:
        daq("note", day, "--from", day)
    forms = [("events", "--format", form) for form in ("text", "csv", "json")]
    at_once = [daq(*form).stdout for form in forms]
    monkeypatch.setattr(journal, "_EVENTS_AT_ONCE", 2)
    assert [daq(*form).stdout for form in forms] == at_once
    assert [event["message"] for event in events("--kind", "note")] == list(DAYS)
    assert events("--kind", "none-such") == []
    with Database(Path("station.db")) as database:
        assert [len(page) for page in journal.pages(database, 0, math.inf, ["note"])] == [2, 1]

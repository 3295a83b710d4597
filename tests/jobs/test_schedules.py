"""When a job is due. The changes of the clocks are those of the IANA database."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

import pytest

from daq.jobs.schedules import Every, Nightly
from daq.station.calendar import Calendar, parse_zone
from tests.support import at


def nightly(zone):
    return Nightly(Calendar(parse_zone(zone)))


@pytest.mark.parametrize(
    ("zone", "last_run", "next_run"),
    [
        pytest.param("+05:45", "2026-06-21T15:00+05:45", "2026-06-22T00:10+05:45", id="fixed offset"),
        pytest.param("UTC", "2026-06-21T00:05Z", "2026-06-21T00:10Z", id="just after midnight"),
        pytest.param("Europe/Berlin", "2026-03-29T00:10+01:00", "2026-03-30T00:10+02:00", id="23 hours"),
        pytest.param("Europe/Berlin", "2026-10-25T00:10+02:00", "2026-10-26T00:10+01:00", id="25 hours"),
        pytest.param("Africa/Cairo", "2026-04-23T00:10+02:00", "2026-04-24T01:10+03:00", id="no midnight"),
        pytest.param("Africa/Cairo", "2026-10-29T00:10+03:00", "2026-10-30T00:10+02:00", id="23:00 twice"),
        pytest.param("America/Havana", "2026-10-31T00:10-04:00", "2026-11-01T00:10-04:00", id="first midnight"),
        pytest.param("America/Havana", "2026-11-01T00:10-04:00", "2026-11-02T00:10-05:00", id="second midnight"),
    ],
)
def test_a_nightly_job_is_due_ten_minutes_into_the_next_day(zone, last_run, next_run):
    schedule = nightly(zone)
    assert not schedule.is_due(at(last_run), at(next_run) - 1)
    assert schedule.is_due(at(last_run), at(next_run))


@pytest.mark.parametrize("zone", ["America/Santiago", "America/Nuuk", "Atlantic/Azores", "Australia/Lord_Howe"])
def test_a_nightly_job_runs_once_on_each_day_of_a_year(zone):
    calendar = Calendar(ZoneInfo(zone))
    schedule = Nightly(calendar)
    run = calendar.parse("2025-12-31T12:00")
    for day in range(365):
        run = schedule.next_run(run)
        assert calendar.local(run).date() == date(2026, 1, 1) + timedelta(day)


def test_an_interval_counts_from_the_last_run_whatever_the_local_clocks_do():
    last_run = at("2026-03-28T12:34:56+01:00")
    assert not Every(86400).is_due(last_run, at("2026-03-29T13:34:55+02:00"))
    assert Every(86400).is_due(last_run, at("2026-03-29T13:34:56+02:00"))


@pytest.mark.parametrize("schedule", [Every(86400), nightly("UTC")], ids=["every", "nightly"])
@pytest.mark.parametrize(
    "last_run", [None, at("2025-01-01T00:00Z"), at("2036-01-01T00:00Z")], ids=["never", "long ago", "in the future"]
)
def test_a_job_without_a_recent_run_is_due_at_once(schedule, last_run):
    assert schedule.is_due(last_run, at("2026-06-21T12:00Z"))


def test_an_interval_of_ages_is_never_due():
    assert not Every(1e15).is_due(at("2026-06-21T12:00Z"), at("2126-06-21T12:00Z"))

"""Rows and runs that are dated in the future hide nothing, delete nothing and postpone nothing."""

from pathlib import Path

import pytest

from daq.views.status import StatusReader
from tests.daemon.support import NOON
from tests.support import Bench, at, daq, events, samples, sql

DAY = 86400
TANK = {"quantity": "temperature", "alarm": {"above": 80}}


def tank(**site):
    site = {"sample_interval": "5s", "record_interval": "10s"} | site
    return Bench(NOON, {"tank": TANK}, {"tank": 31}, site)


def run_ahead(bench, lead, seconds=20):
    bench.clock.step(lead)
    bench.run(seconds)
    bench.clock.step(-lead)


def status(bench):
    return StatusReader(bench.station, bench.clock).read()


def assert_heat_is_seen(bench):
    bench.signals["tank"] = 99
    bench.scan_for(30)
    seen = status(bench)
    assert seen.channels["tank"].current_value == 99
    assert [alarm.kind for alarm in seen.alarms] == ["threshold"]


def test_an_imported_row_in_the_future_hides_no_value_and_no_alarm():
    bench = tank().run(10)
    Path("a.csv").write_text("time,tank\n2062-03-01T10:00Z,31\n2062-03-01T10:10Z,32\n")
    daq("import", "a.csv")
    with bench.running():
        assert_heat_is_seen(bench)


@pytest.mark.parametrize("lead", [3600, 400 * DAY])
@pytest.mark.long
def test_after_a_run_with_the_clock_ahead_each_start_is_believed(lead):
    bench = tank().run(20)
    run_ahead(bench, lead)
    bench.run(20)
    with bench.running():
        assert_heat_is_seen(bench)
    assert events("clock-unset") == []
    assert sql("SELECT max(until) FROM events")[0][0] <= bench.clock.now()


def test_a_first_run_that_was_ahead_is_doubted_only_once():
    bench = tank()
    run_ahead(bench, 400 * DAY)
    bench.run(20).run(20)
    assert len(events("clock-unset")) == 1


@pytest.mark.parametrize("was_synchronised", [False, True], ids=["before all data", "before a synchronised run"])
@pytest.mark.long
def test_a_clock_that_starts_in_the_past_is_still_noticed(was_synchronised):
    bench = tank().run(20)
    bench.clock.synchronised = was_synchronised
    run_ahead(bench, 30 * DAY)
    bench.clock.synchronised = False
    if not was_synchronised:
        bench.run(20).clock.step(-DAY)
    with bench.running():
        bench.scan_for(10)
        assert [alarm.kind for alarm in status(bench).alarms] == ["clock-unset"]


@pytest.mark.long
def test_the_clock_jumps_ahead_and_back_within_one_run():
    with tank().running() as bench:
        bench.scan_for(20)
        bench.clock.step(400 * DAY)
        bench.signals["tank"] = 85
        bench.scan_for(30)
        bench.clock.step(-400 * DAY)
        assert_heat_is_seen(bench)
        assert status(bench).alarms[0].since <= bench.clock.now()


def test_when_the_time_of_a_run_that_was_ahead_comes_its_values_are_not_taken_for_live():
    bench = tank().run(20)
    run_ahead(bench, 3600, seconds=120)
    bench.clock.advance(3600 - 120)
    bench.clock.synchronised = True
    with bench.running():
        assert_heat_is_seen(bench)


def test_an_edit_holds_from_now_although_a_run_was_ahead():
    bench = tank().run(20)
    run_ahead(bench, 1800)
    bench.channels["tank"]["sensor"] = {"type": "linear", "gain": 2}
    with bench.running():
        bench.scan_for(10)
        assert status(bench).channels["tank"].value == 62


@pytest.mark.long
def test_an_edit_that_was_loaded_while_the_clock_was_ahead_holds_when_it_is_back():
    bench = tank().run(20)
    bench.clock.step(400 * DAY)
    bench.channels["tank"]["sensor"] = {"type": "linear", "gain": 2}
    with bench.running():
        bench.scan_for(10)
        bench.clock.step(-400 * DAY)
        bench.scan_for(15)
        assert status(bench).channels["tank"].value == 62


def test_a_run_with_the_clock_ahead_thins_no_samples():
    bench = tank(keep_samples="30d").run(20)
    before = set(samples().time)
    run_ahead(bench, 400 * DAY)
    assert before < set(samples().time)


def test_a_bound_of_thinning_in_the_future_is_taken_back():
    bench = tank().run(20)
    sql("UPDATE station SET samples_from = ?", at(NOON) + 370 * DAY)
    bench.run(10)
    assert sql("SELECT samples_from FROM station") == [(at(NOON),)]

"""What `daq check` says a heater could gain."""

from tests.collectors.support import LOOP, LOOP_CHANNELS
from tests.support import HEATER, HEATER_CHANNELS, channels_of, daq, write_station

CHANNELS = HEATER_CHANNELS | LOOP_CHANNELS | {"low": "temperature", "high": "temperature", "element": "power"}
DRAW = {"flow": "flow", "hot": "outlet", "cold": 15}


def checked(table):
    write_station(channels=channels_of(**CHANNELS), collectors={"roof": table})
    return " ".join(daq("check").stdout.split())


def test_a_bare_heater_is_told_of_all_three():
    report = checked(HEATER)
    assert "With one probe, Q is only a lower bound." in report
    assert "A `draw` meter would" in report
    assert "as `backup`" in report


def test_what_a_heater_has_is_not_offered():
    report = checked(HEATER | {"draw": DRAW, "backup": "element"})
    assert "With one probe, Q is an estimate." in report
    assert "`draw`" not in report
    assert "`backup`" not in report


def test_the_next_probe_depends_on_how_many_there_are():
    assert "A third probe" in checked(HEATER | {"tank": ["low", "high"]})
    assert "One more probe" in checked(HEATER | {"tank": ["low", "tank", "high"]})


def test_a_pumped_collector_gets_no_advice_on_a_tank():
    assert "probe" not in checked(LOOP)

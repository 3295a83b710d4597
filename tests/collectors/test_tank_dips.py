"""A probe that leaves its course and comes back."""

import pytest
from pytest import approx

from daq.common.flags import Flag
from tests.collectors.tank_day import PROBES, STEP, WARMING, Q, basis, during, import_days, readings
from tests.support import sql


@pytest.mark.parametrize(
    ("probes", "minutes", "kelvins"),
    [(PROBES, 5, -20), (PROBES, 5, 20), (PROBES, 120, -7), (["top"], 5, -20)],
    ids=["dip", "spike", "long dip", "dip of the only probe"],
)
def test_it_is_neither_a_draw_nor_sun_and_its_readings_are_flagged(probes, minutes, kelvins):
    top = WARMING + 2 + kelvins * during(12, 12 + minutes / 60)
    day = import_days(readings(WARMING) | {"top": top}, tank=probes)
    assert day.c_q == approx(Q, rel=0.01)
    assert day.c_q_drawn == 0
    assert "dip" in basis(day)
    flagged = sql("SELECT channel, time % 86400 / 60 FROM readings WHERE flags & ? ORDER BY time", int(Flag.DIP))
    noon = 10 * 60  # in UTC
    assert flagged == [("top", noon + minute) for minute in range(STEP, minutes + 1, STEP)]


def test_a_fall_that_stays_is_a_draw():
    day = import_days(readings(WARMING - 6 * during(12, 24)))
    assert day.c_q == approx(Q, rel=0.15)
    assert abs(day.c_q - Q) < day.c_q_uncertainty
    assert basis(day) == ["estimated", "draws"]

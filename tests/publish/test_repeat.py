"""The pace of a publisher, with pauses that are noted in place of being waited."""

import logging

import pytest

from daq.common.errors import DaqError, PassingError
from daq.publish.repeat import Repeater


class ScriptedRepeater(Repeater):
    """Runs one step for each of `outcomes`, which is an error to raise or None."""

    def __init__(self, outcomes, once=False):
        super().__init__(once, every=7)
        self.outcomes = list(outcomes)
        self.pauses = []

    def step(self):
        error = self.outcomes.pop(0)
        if error:
            raise error

    def pause(self, seconds):
        self.pauses.append(seconds)
        if not self.outcomes:
            self.stop()


AWAY = PassingError("It is away.")


def test_retries_slow_down_to_half_a_minute_and_are_quick_again_after_a_success():
    repeater = ScriptedRepeater([None] + [AWAY] * 8 + [None, AWAY])
    repeater.run(repeater.step)
    assert repeater.pauses == [7, 0.5, 1, 2, 4, 8, 16, 30, 30, 7, 0.5]


def test_an_outage_is_logged_only_as_it_begins_and_ends(caplog):
    repeater = ScriptedRepeater([AWAY, AWAY, None, None])
    with caplog.at_level(logging.INFO, "daq"):
        repeater.run(repeater.step)
    assert caplog.messages == [
        "It is away. It is tried again, and the station is not affected.",
        "Publishing works again.",
    ]


@pytest.mark.parametrize(("error", "once"), [(AWAY, True), (DaqError("No rights."), False)])
def test_a_single_run_and_a_lasting_failure_are_not_tried_again(error, once):
    repeater = ScriptedRepeater([error, None], once)
    with pytest.raises(type(error)):
        repeater.run(repeater.step)

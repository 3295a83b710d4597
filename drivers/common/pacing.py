"""Learns the pause that a device needs after a reply on its line, before it hears a request."""

from collections import defaultdict, deque
from collections.abc import Hashable
from itertools import pairwise

_PAUSES_S = (0.03, 0.06, 0.12)  # that are tried, in turn
_REMEMBERED = 20  # outcomes of each request
_LONGEST_TRIAL = 50  # requests, in case none of them has to wait
_LAPSES = 3  # separate ones among the remembered outcomes, which suggest that requests come barely too soon
_FLAWLESS_RUN = 100  # answers in a row, which show that a pause has ended such lapses
_OVERSLEEP_S = 0.02  # by which a pause may come out longer


class Pacer:
    """Tries longer pauses for a request that is mostly ignored when it closely follows a reply.

    A pause is kept if a request is answered with it, and one is then ignored again without it. So a device that
    was only off for a while gets none, and neither does a noisy line. If a request is ignored only now and
    then, the shortest pause is tried, and kept if a long run of answers follows.
    """

    def __init__(self, fixed_s: float | None) -> None:
        self.pause_s = fixed_s or 0.0  # before the next request
        self.learnt_s = 0.0
        self._is_fixed = fixed_s is not None
        self._outcomes: dict[Hashable, deque[bool]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._ever_answered: set[Hashable] = set()
        self._trial_left = 0  # requests, while a pause is on trial
        self._run_left = 0  # answers, while the shortest pause is on trial against lapses
        self._helpful_s = 0.0  # a pause that has passed its trial, while it is seen whether it is needed
        self._suspect: Hashable = None  # a request that was then ignored, and that has never been answered

    def note(self, request: Hashable, silence_s: float, is_answered: bool) -> None:
        """Take the outcome of a request that was sent after the line had been silent for `silence_s`."""
        if self._is_fixed:
            return
        if is_answered:
            self._ever_answered.add(request)
        if self._run_left:
            self._judge_run(is_answered)
        elif self._trial_left:
            self._judge_trial(request, silence_s, is_answered)
        elif silence_s < _PAUSES_S[-1]:
            self._judge_haste(request, is_answered)

    def _judge_haste(self, request: Hashable, is_answered: bool) -> None:
        helpful_s = self._helpful_s
        self._helpful_s = 0.0
        outcomes = self._outcomes[request]
        outcomes.append(is_answered)
        if is_answered:
            return
        if helpful_s and request in self._ever_answered:
            self.pause_s = self.learnt_s = helpful_s
            self._outcomes.clear()
        elif helpful_s:  # the device may lack this request, so the trial goes on until it is asked again
            self._suspect = request
            self.pause_s = helpful_s
            self._trial_left = _LONGEST_TRIAL
        elif sum(outcomes) <= len(outcomes) / 2:
            self._try_longer_pause()
        elif not self.pause_s and sum(before and not after for before, after in pairwise(outcomes)) >= _LAPSES:
            self.pause_s = _PAUSES_S[0]
            self._run_left = _FLAWLESS_RUN
            outcomes.extend([True] * _REMEMBERED)  # the lapses are counted afresh

    def _judge_run(self, is_answered: bool) -> None:
        self._run_left -= 1
        if not is_answered:
            self._run_left = 0
            self.pause_s = self.learnt_s
        elif not self._run_left:
            self.learnt_s = self.pause_s

    def _judge_trial(self, request: Hashable, silence_s: float, is_answered: bool) -> None:
        self._trial_left -= 1
        has_waited = silence_s < self.pause_s + _OVERSLEEP_S
        if not is_answered:
            self._try_longer_pause()
        elif has_waited and request == self._suspect:
            self.learnt_s = self.pause_s
            self._outcomes.clear()
            self._end_trial()
        elif has_waited and self._suspect is None:
            self._helpful_s = self.pause_s
            self._end_trial()
        elif self._trial_left <= 0:
            self._end_trial()

    def _try_longer_pause(self) -> None:
        longer = [pause_s for pause_s in _PAUSES_S if pause_s > self.pause_s]
        if not longer:
            self._end_trial()
            return
        self.pause_s = longer[0]
        self._trial_left = _LONGEST_TRIAL

    def _end_trial(self) -> None:
        self._trial_left = 0
        self._suspect = None
        self.pause_s = self.learnt_s

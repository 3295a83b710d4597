"""Learns the pause that a device needs after a reply on its line, before it hears a request."""

from collections import defaultdict, deque
from collections.abc import Hashable

_PAUSES_S = (0.03, 0.06, 0.12)  # that are tried, in turn
_REMEMBERED = 20  # outcomes of each request
_LONGEST_TRIAL = 50  # requests, in case none of them has to wait
_OVERSLEEP_S = 0.02  # by which a pause may come out longer


class Pacer:
    """Tries longer pauses for a request that is mostly ignored when it closely follows a reply.

    A pause is kept if a request is answered with it, and one is then ignored again without it. So a device that
    was only off for a while gets none, and neither does a noisy line.
    """

    def __init__(self, fixed_s: float | None) -> None:
        self.pause_s = fixed_s or 0.0  # before the next request
        self.learnt_s = 0.0
        self._is_fixed = fixed_s is not None
        self._outcomes: dict[Hashable, deque[bool]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._ever_answered: set[Hashable] = set()
        self._trial_left = 0  # requests, while a pause is on trial
        self._helpful_s = 0.0  # a pause that has passed its trial, while it is seen whether it is needed

    def note(self, request: Hashable, silence_s: float, is_answered: bool) -> None:
        """Take the outcome of a request that was sent after the line had been silent for `silence_s`."""
        if self._is_fixed:
            return
        if is_answered:
            self._ever_answered.add(request)
        if self._trial_left:
            self._judge_trial(silence_s, is_answered)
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
        elif sum(outcomes) <= len(outcomes) / 2:
            self._try_longer_pause()

    def _judge_trial(self, silence_s: float, is_answered: bool) -> None:
        self._trial_left -= 1
        if not is_answered:
            self._try_longer_pause()
        elif silence_s < self.pause_s + _OVERSLEEP_S:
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
        self.pause_s = self.learnt_s

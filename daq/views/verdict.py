"""What a Q rests on, in the plain words that every screen uses."""

from typing import NamedTuple, Self

from daq.collectors.base import Collector
from daq.collectors.basis import METER_CURES, METER_FAULTS, Basis, basis_names, graded

GRADES = {
    Basis.MEASURED: "measured",
    Basis.ESTIMATED: "estimated",
    Basis.LOWER_BOUND: "a lower bound",
    Basis.PARTIAL: "partial",
}
REASONS = {  # each follows "because"; those that decide the grade come first
    Basis.GAP: "some sunny time was not measured",
    Basis.UNFINISHED: "the measurements stop while the sun is up",
    Basis.ONE_PROBE: "one probe cannot show all of the tank",
    Basis.LONG_RECORDS: "the records are too long to show a draw",
    Basis.SLOW_DRAWS: "water is drawn too gently to be seen",
    Basis.ELEMENT: "heat came that the sun cannot have given",
    Basis.ELEMENT_LATELY: "an earlier day had heat that was not solar",
    Basis.DRAW_METER: "the meter of draws disagrees with the tank",
    Basis.BACKUP_METER: "the backup's meter lacks readings",
    Basis.DRAWS: "water was drawn without a meter",
    Basis.DIP: "a probe fell and came back",
    Basis.LAYERING: "the probes follow the tank's layers poorly",
    Basis.DECLARED_FLOW: "the flow is declared, not metered",
    Basis.EDITED: "the collector was changed in the station file while it worked",
    Basis.UNCHECKED: "an older version computed it (`daq recompute` judges it)",
}

_ELEMENT = Basis.ELEMENT | Basis.ELEMENT_LATELY


class Verdict(NamedTuple):
    """Says how to read one Q, and why."""

    basis: Basis
    so_far: bool = False  # the day is not over, and is still being measured

    @classmethod
    def of(cls, q_basis: float, is_being_measured: bool = False) -> Self:
        """Take a `q_basis` of `collector_totals`. A day that is merely not over is not partial."""
        basis = Basis(int(q_basis))
        if is_being_measured and Basis.UNFINISHED in basis:
            has_q = any(grade in basis for grade in GRADES)
            return cls(graded(basis & ~Basis.UNFINISHED, has_q), so_far=True)
        return cls(basis)

    @property
    def grade(self) -> str:
        """One of the words of `GRADES`, or "" where there is no Q."""
        for grade, words in GRADES.items():
            if grade in self.basis:
                return words
        return ""

    @property
    def names(self) -> list[str]:
        """The grade and the reasons, as exports and scripts have them."""
        return basis_names(self.basis)

    @property
    def is_left_empty(self) -> bool:
        """Whether there were measurements, but no Q can be told from them."""
        return not self.grade and bool(self.basis & (_ELEMENT | METER_FAULTS | Basis.DIP | Basis.LAYERING))

    @property
    def sentence(self) -> str:
        """The grade with its reasons, or why there is no Q. It is "" where there is nothing to say."""
        if self.is_left_empty:
            if self.basis & METER_FAULTS:
                return f"There is no Q{_because(self.basis & METER_FAULTS)}."
            if self.basis & _ELEMENT:
                return f"There is no Q{_because(self.basis & _ELEMENT)}."
            if Basis.LAYERING in self.basis:
                return "There is no Q, because the probes show more heat than the measured sun brought."
            return f"There is no Q{_because(Basis.DIP)}."
        if not self.grade:
            return ""
        subject = "Q so far" if self.so_far else "Q"
        return f"{subject} is {self.grade}{_because(self.basis)}."

    def advice(self, collector: Collector) -> str:
        """Say what to do about a meter or about heat that was not the sun's, or "" if all is well."""
        for fault, cure in METER_CURES.items():
            if fault in self.basis:
                return cure
        if not self.basis & _ELEMENT:
            return ""
        tank = collector.water_tank
        if not tank:
            return "Check whether the pyranometer reads too low."
        if tank.has_backup:
            return (
                "An element seems to give more heat than `backup` says, or the pyranometer reads too low. Check both."
            )
        return (
            "An element seems to be at work, or the pyranometer reads too low. "
            'Declare an element with `backup = "its power channel"` in the collector\'s table.'
        )


def listed(phrases: list[str]) -> str:
    """Join phrases as "a, b and c"."""
    if len(phrases) < 2:
        return "".join(phrases)
    return f"{', '.join(phrases[:-1])} and {phrases[-1]}"


def _because(basis: Basis) -> str:
    if Basis.ELEMENT in basis:  # that it came on earlier days too adds nothing
        basis &= ~Basis.ELEMENT_LATELY
    reasons = [words for reason, words in REASONS.items() if reason in basis]
    return f", because {listed(reasons)}" if reasons else ""

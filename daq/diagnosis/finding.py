"""What a diagnosis says."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One fault of one channel or collector, with its span, its size and what to do."""

    kind: str
    subject: str  # a channel or collector
    start: int
    end: int
    size: float
    unit: str
    summary: str
    evidence: str
    advice: str
    is_over: bool = False  # later data shows it gone

    @property
    def message(self) -> str:
        return f"{self.summary} {self.evidence} {self.advice}"


@dataclass
class Diagnosis:
    """All that the detectors found. Each adds to it in turn."""

    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what could not be judged, and why
    judged: set[str] = field(default_factory=set)  # the collectors that had enough sunny days
    has_data: bool = True

    def add(self, part: "Diagnosis", dates: str) -> None:
        """Take in the diagnosis of a part of the span. Its notes are headed by its `dates`, if it has any."""
        self.findings += part.findings
        self.notes += [f"{dates}: {note}" if dates else note for note in part.notes]
        self.judged |= part.judged
        self.has_data |= part.has_data


def days(count: int) -> str:
    """Write a number of days, like "1 day" or "3 days"."""
    return "1 day" if count == 1 else f"{count} days"

"""What a diagnosis says."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Finding:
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
    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what could not be judged, and why
    has_data: bool = True


def days(count: int) -> str:
    return f"{count} day{'s' * (count != 1)}"

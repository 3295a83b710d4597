"""The job that diagnoses the station each night. It runs in a process of its own."""

from typing import TYPE_CHECKING

from daq.common.constants import DAY_S
from daq.station.station import Station
from daq.store import versions
from daq.store.database import Database

if TYPE_CHECKING:
    from daq.diagnosis.finding import Finding

DIAGNOSED_S = 60 * DAY_S
_OVER_AFTER_S = 7 * DAY_S  # a finding that ended longer ago no longer holds


def current_findings(station: Station, now: float) -> dict[str, str]:
    """Return the message of each finding that still holds, by its kind and subject."""
    from daq.diagnosis.diagnose import diagnose, is_outdated

    with Database(station.database) as database:
        with database.reading() as tx:
            station = versions.dated(tx, station)
        findings = diagnose(database, station, now - DIAGNOSED_S, now).findings
    return {
        f"{finding.kind} {finding.subject}": finding.message
        for finding in findings
        if still_holds(finding, now) and not is_outdated(finding, station, now)
    }


def still_holds(finding: "Finding", now: float) -> bool:
    return finding.end > now - _OVER_AFTER_S and not finding.is_over

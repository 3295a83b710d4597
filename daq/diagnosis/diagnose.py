"""Runs the detectors in an order in which each is spared what the earlier ones explain."""

import numpy as np

from daq.common.quantities import IRRADIANCES
from daq.diagnosis import clock, collectors, failures, shading, soiling, tilt
from daq.diagnosis.finding import Diagnosis
from daq.diagnosis.history import Heavens, History, read_history
from daq.diagnosis.references import references
from daq.station.station import Station
from daq.store import catalog, grid
from daq.store.source import Source


def diagnose(database: Source, station: Station, start: float, end: float) -> Diagnosis:
    with database.reading() as tx:
        stored = [c for c in catalog.channels(tx).values() if c.name in station.channels and c.last_record]
        first = max(start, min((c.first_record or 0 for c in stored), default=np.inf) - 1)
        last = min(end, max((c.last_record or 0 for c in stored), default=-np.inf))
        if first >= last:
            return Diagnosis(notes=["There are no records in that span."], has_data=False)
        span = station.calendar.start_of(first, "day"), station.calendar.next_edge(last - 1, "day")
        names = [station.pyranometer.name] if station.pyranometer else []
        step = next(filter(None, (grid.usual_step(tx, name, *span) for name in (*names, *station.channels))), None)
    if not step:
        note = "There are no records of an hour or less in that span, which a diagnosis needs."
        return Diagnosis(notes=[note], has_data=False)
    return judge(read_history(database, station, *span, step))


def judge(history: History) -> Diagnosis:
    station, result = history.station, Diagnosis()
    if sensor := station.pyranometer:
        ahead = clock.find_offsets(history, sensor, result)
    else:
        ahead = np.zeros(len(history.middle))
        result.notes.append(
            "The clock and the irradiance cannot be judged without a ghi channel, or a poa one with its plane."
        )
    heavens = Heavens.of(history, ahead)
    failed = {
        name: failures.find_failures(history, heavens, channel, np.abs(ahead) > 900, result)
        for name, channel in station.channels.items()
    }
    sensors = [
        c
        for c in station.channels.values()
        if c.plane and c.quantity in IRRADIANCES and np.isfinite(history.means[c.name]).any()
    ]
    unfit = failed | {
        c.name: failed[c.name] | shading.find_shading(history, heavens, c, failed[c.name], result) for c in sensors
    }
    for channel in sensors:
        *others, sky = references(history, heavens, channel, unfit)
        exact = next((other for other in others if other.is_exact), None)
        factor = np.ones(len(ahead))
        if channel.quantity == "ghi":
            factor = tilt.find_tilt(history, heavens, channel, exact or sky, result)
        # Two domes may soil alike, which only the sky shows. Beam and diffuse show the haze that would pass for that.
        for reference in others[:1] if exact and station.first("dni") else (*others[:1], sky):
            soiling.find_soiling(history, heavens, channel, reference, factor, result)
    for collector in station.collectors.values():
        broken = np.any([failed[name] for name in collector.channels], axis=0)
        collectors.find_underperformance(history, collector, broken, result)
        if collector.storage:
            collectors.find_night_loss(history, heavens, collector, collector.storage, broken, result)
    result.findings.sort(key=lambda finding: (finding.start, finding.kind, finding.subject))
    return result

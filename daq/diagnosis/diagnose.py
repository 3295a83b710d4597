"""Runs the detectors in an order in which each is spared what the earlier ones explain."""

from collections.abc import Mapping

import numpy as np

from daq.analysis import span
from daq.common.arrays import Bools, Floats
from daq.common.quantities import IRRADIANCES
from daq.diagnosis import clock, collectors, failures, heater_days, night_loss, shading, soiling, tilt
from daq.diagnosis.baseline import BaselineSky
from daq.diagnosis.finding import Diagnosis
from daq.diagnosis.history import History, read_history
from daq.diagnosis.references import sensor_references, sky_reference
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import catalog, grid
from daq.store.database import Transaction
from daq.store.source import Source

_WRONG_CLOCK = 900  # s of offset, from which the sun seems to shine at night


def diagnose(database: Source, station: Station, start: float, end: float) -> Diagnosis:
    """Look for faults in the whole days from `start` to `end`."""
    with database.reading() as tx:
        days = _stored_days(tx, station, start, end)
        if not days:
            return Diagnosis(notes=["There are no records in that span."], has_data=False)
        first, last = days
        step = _record_step(tx, station, first, last)
    if not step:
        note = "There are no records of an hour or less in that span, which a diagnosis needs."
        return Diagnosis(notes=[note], has_data=False)
    return judge(read_history(database, station, first, last, step))


def _stored_days(tx: Transaction, station: Station, start: float, end: float) -> tuple[int, int] | None:
    """Cut a span to the days on which any of the station's channels has records."""
    stored = [entry for entry in catalog.channels(tx).values() if entry.name in station.channels and entry.last_record]
    if not stored:
        return None
    first = max(start, min(entry.first_record or 0 for entry in stored) - 1)
    last = min(end, max(entry.last_record or 0 for entry in stored))
    if first >= last:
        return None
    return span.whole_days(station.calendar, first, last)


def _record_step(tx: Transaction, station: Station, start: int, end: int) -> int | None:
    """Find the usual duration of the pyranometer's records, or else of the first channel's that has any."""
    names = list(station.channels)
    if station.pyranometer:
        names.insert(0, station.pyranometer.name)
    for name in names:
        if step := grid.usual_step(tx, name, start, end):
            return step
    return None


def judge(history: History) -> Diagnosis:
    """Run all the detectors."""
    result = Diagnosis()
    clock_ahead = _judge_clock(history, result)
    sky = BaselineSky.of(history, clock_ahead)
    clock_is_wrong = np.abs(clock_ahead) > _WRONG_CLOCK
    failed = {
        name: failures.find_failures(history, sky, channel, clock_is_wrong, result)
        for name, channel in history.station.channels.items()
    }
    _judge_pyranometers(history, sky, failed, result)
    _judge_collectors(history, sky, failed, result)
    result.findings.sort(key=lambda finding: (finding.start, finding.kind, finding.subject))
    return result


def _judge_clock(history: History, result: Diagnosis) -> Floats:
    """Look for a wrong clock. Returns the seconds by which it is ahead at each step."""
    if pyranometer := history.station.pyranometer:
        return clock.find_offsets(history, pyranometer, result)
    result.notes.append(
        "The clock and the irradiance cannot be judged without a ghi channel, or a poa one with its plane."
    )
    return np.zeros(len(history.middle))


def _judge_pyranometers(history: History, sky: BaselineSky, failed: Mapping[str, Bools], result: Diagnosis) -> None:
    pyranometers = [
        channel
        for channel in history.station.channels.values()
        if channel.plane and channel.quantity in IRRADIANCES and np.isfinite(history.means[channel.name]).any()
    ]
    unfit = dict(failed)
    for channel in pyranometers:
        shaded = shading.find_shading(history, sky, channel, failed[channel.name], result)
        unfit[channel.name] = failed[channel.name] | shaded
    for channel in pyranometers:
        _judge_tilt_and_soiling(history, sky, channel, unfit, result)


def _judge_tilt_and_soiling(
    history: History, sky: BaselineSky, channel: Channel, unfit: Mapping[str, Bools], result: Diagnosis
) -> None:
    by_sky = sky_reference(history, sky, channel, unfit)
    by_sensors = sensor_references(history, sky, channel, unfit)
    exact = [reference for reference in by_sensors if reference.is_exact]

    tilt_factor = np.ones(len(history.middle))
    if channel.quantity == "ghi":
        tilt_factor = tilt.find_tilt(history, sky, channel, exact[0] if exact else by_sky, result)

    if by_sensors:
        soiling.find_soiling(history, sky, channel, by_sensors[0], tilt_factor, result)
    # Two domes may soil alike, which only the sky shows. Beam and diffuse show the haze that would pass for that.
    if not exact or not history.station.first("dni"):
        soiling.find_soiling(history, sky, channel, by_sky, tilt_factor, result)


def _judge_collectors(history: History, sky: BaselineSky, failed: Mapping[str, Bools], result: Diagnosis) -> None:
    for collector in history.station.collectors.values():
        any_failed = np.any([failed[name] for name in collector.channels], axis=0)
        collectors.find_underperformance(history, collector, any_failed, result)
        if collector.water_tank:
            heater_days.find_element(history, collector, result)
            heater_days.find_meter_faults(history, collector, result)
            night_loss.find_night_loss(history, sky, collector, collector.water_tank, any_failed, result)

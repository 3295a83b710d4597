"""Today's curves: the irradiance beside the clear sky, and each collector beside its model."""

import math
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.constants import J_PER_MJ
from daq.common.series import Table, Timeline
from daq.prediction.air import AirReader
from daq.prediction.sky import Sky
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import derived, records
from daq.store.database import Transaction
from daq.views.channel_status import clear_sky_for

_CURVE_STEP_S = 120  # between the points of today's clear-sky curve


class Today(NamedTuple):
    """Holds one irradiance channel since midnight, beside the clear sky for the whole day, and the collectors."""

    channel: str  # empty if the station measures none
    measured: Timeline
    edges: Ints  # from midnight to midnight
    clear: Floats  # W/m² between the edges
    irradiation: float  # MJ/m²
    irradiation_clear: float  # MJ/m², over the time that was measured
    coverage: float  # the share of the day so far that was measured
    collectors: Table  # their measured and predicted powers and temperatures


def read_today(tx: Transaction, station: Station, now: float) -> Today:
    start, end = station.calendar.day_span(station.calendar.day_of(now))
    channel = station.pyranometer or station.first("poa", "dni")
    name = channel.name if channel else ""
    open_record_end = station.calendar.ceil(now, station.site.record_interval)
    measured = records.read(tx, start, min(open_record_end, end), [name], ("value", "covered")).timeline(name)
    edges = np.arange(start, end + 1, _CURVE_STEP_S)
    clear = _clear_sky_curve(tx, station, channel, edges, now)

    def sum_over_measured_time(values: Floats | float) -> float:
        return float(measured.integral(edges[:1], edges[-1:], values)[0])

    measured_s = sum_over_measured_time(1.0)
    irradiation = irradiation_clear = math.nan
    if measured_s:
        record_middles = (measured.start + measured.end) / 2
        clear_by_record = np.interp(record_middles, edges[1:] - _CURVE_STEP_S / 2, clear)
        without_night_offset = np.maximum(measured.value, 0)
        irradiation = sum_over_measured_time(without_night_offset) / J_PER_MJ
        irradiation_clear = sum_over_measured_time(clear_by_record) / J_PER_MJ

    last_record_end = station.calendar.floor(now, station.site.record_interval)
    elapsed_s = max(last_record_end - start, measured_s, 1)
    return Today(
        channel=name,
        measured=measured,
        edges=edges,
        clear=clear,
        irradiation=irradiation,
        irradiation_clear=irradiation_clear,
        coverage=measured_s / elapsed_s,
        collectors=derived.read(tx, "records", station.collectors, start, min(open_record_end, end)),
    )


def _clear_sky_curve(tx: Transaction, station: Station, channel: Channel | None, edges: Ints, now: float) -> Floats:
    """Compute the clear sky between `edges`, in the channel's plane. For the future, the air stays as it is now."""
    ends = edges[1:]
    air = AirReader(station).read(tx, np.minimum(ends, math.ceil(now)))
    sky = Sky(station, ends, np.diff(edges), air)
    return clear_sky_for(station, channel, sky) if channel else sky.ghi_clear

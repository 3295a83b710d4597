"""Which of a file's columns goes to which channel, and in what unit."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from daq.common.series import FINAL
from daq.exchange.own_logger import stated_columns
from daq.station.calibration import Calibration
from daq.station.channels import Channel
from daq.station.station import Station
from drivers.common import units
from drivers.common.tables import columns
from drivers.common.tables.columns import Column
from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.shape import Shape
from drivers.common.tables.stated_units import scale_letter
from drivers.common.units import Affine

_LAST_WORD = re.compile(r"[ _(\[]([^ _(\[\])]+)[\])]?$")  # as in "Element (kWh)", "Element, kWh" or "element_kWh"


class MappedColumn(NamedTuple):
    """A file's column, and how it goes to its channel."""

    column: Column
    channel: Channel
    unit: str  # of the raw signal that is stored
    to_signal: Affine  # from the file's numbers to that
    is_total: bool  # irradiation, to be spread over the row's duration
    description: str  # of how its unit is understood
    has_stated_unit: bool  # by the file, an option or the channel
    has_sensor_signal: bool  # which the channel's sensor converts

    @property
    def is_final(self) -> bool:
        return self.unit == FINAL


def map_columns(
    station: Station,
    shape: Shape,
    pairs: Sequence[tuple[str, str]],
    given_units: Mapping[str, str],
    calibrated: bool,
    insist: bool = False,
) -> list[MappedColumn]:
    """Map the columns and channels of `pairs`, and any other column to the channel that it is named like."""
    chosen = {channel: columns.find(shape.columns, name) for name, channel in pairs}
    taken = {column.place for column in chosen.values()} | set(shape.time.places)
    free = [column for column in shape.columns if column.place not in taken]
    stated = {name: stated_columns(channel, shape.columns) for name, channel in station.channels.items()}
    unclaimed = [column for column in free if not any(column in found for found in stated.values())]
    column_units = {name: station.channels[name].column_unit for name in stated if stated[name] and name not in chosen}
    given_units = column_units | dict(given_units)
    chooses_sensors = any(column.sensor for column in chosen.values())
    for name, channel in station.channels.items():
        if name in chosen and channel.formula:
            raise TableError(f"{name} is computed by its `formula`, so no column can go to it. Leave it out of --map.")
        if name in chosen or chooses_sensors or channel.formula:
            continue
        found = [column for column in stated[name] if column in free] or _named_like(channel, unclaimed, station)
        if len(found) > 1:
            raise TableError(
                f"Columns {columns.list_namesakes(found)} are all named like {name}. "
                f"Choose one with --map NUMBER={name}."
            )
        if found:
            chosen[name] = columns.unmixed(found[0])
    if not chosen:
        raise TableError(
            f"No column is named like a channel ({', '.join(station.channels) or 'there is none'}). "
            f"Say which is which with --map COLUMN=CHANNEL. Its columns: {columns.list_titles(free)}."
        )
    in_order = sorted(chosen, key=lambda name: chosen[name].place)
    return [
        _map_column(chosen[name], station.channels[name], given_units.get(name), calibrated, insist)
        for name in in_order
    ]


def _named_like(channel: Channel, free: list[Column], station: Station) -> list[Column]:
    """Find the columns that are named like a channel, or else like its field in a logger's table."""
    other_channels = station.channels.keys() - {channel.name}
    candidates = [column for column in free if column.title not in other_channels]
    found = columns.matching(candidates, channel.name)
    if not found and channel.device and station.devices[channel.device].settings.keeps_records:
        return [column for column in free if column.title == channel.input]
    return found


def _map_column(
    column: Column, channel: Channel, given_unit: str | None, calibrated: bool, insist: bool
) -> MappedColumn:
    stored_unit = channel.stored_unit
    calibration = Calibration() if calibrated else channel.calibration
    file_unit = given_unit or _file_unit(column, channel, calibration, calibrated, insist)
    to_energy = units.conversion(file_unit, "J/m²") if channel.measurand.is_irradiance else None
    signal_unit = stored_unit if to_energy else file_unit
    conversion = calibration.conversion(signal_unit, stored_unit)
    if not conversion:
        problem = calibration.mismatch(signal_unit, stored_unit).problem
        raise TableError(
            f"Column {column} cannot go to {channel.name}: {problem} "
            f"If the unit is wrong, give it with --unit {channel.name}=UNIT; a raw signal needs the channel's `sensor`."
        )
    if calibrated and conversion.per_total:
        raise TableError(
            f"Column {column} is a running total in {file_unit}, and not yet in {stored_unit}. "
            "Import it without --calibrated."
        )
    if to_energy:
        to_signal = to_energy
    elif calibrated:
        to_signal = conversion.before
    else:
        to_signal = Affine()
    if calibrated or not signal_unit or units.conversion(signal_unit, stored_unit):
        # The quantity's codes are gaps, which must not be converted, counted as values or compared with stored ones.
        column = column._replace(codes=column.codes + channel.measurand.no_value_codes)
    return MappedColumn(
        column=column,
        channel=channel,
        unit=FINAL if calibrated else signal_unit,
        to_signal=to_signal,
        is_total=to_energy is not None,
        has_stated_unit=bool(file_unit),
        has_sensor_signal=conversion != Calibration().conversion(signal_unit, stored_unit),
        description=_describe_unit(calibration, file_unit, signal_unit, stored_unit),
    )


def _file_unit(column: Column, channel: Channel, calibration: Calibration, calibrated: bool, insist: bool) -> str:
    """Give the unit that the file or else the channel states. Refuses to guess at one that is not understood."""
    if calibrated and column.title == channel.name and column.unit in _units_in_name(column.title):
        return ""  # as in our own export, where a name is only a name
    stored_unit = channel.stored_unit
    unit = calibration.source_unit(column.unit or _total_in_title(column, channel))
    cure = f"Give its unit with --unit {channel.name}=UNIT, such as {', '.join(units.convertible_to(stored_unit))}."
    is_unknown = unit and not units.is_known(unit) and not units.is_total(unit)
    if is_unknown and not calibration.conversion(unit, stored_unit):
        if insist:
            return ""
        raise TableError(f"Column {column} is in {unit!r}, which is no unit that solardaq knows. {cure}", Cure.INSIST)
    may_be_fahrenheit = stored_unit == "°C" and scale_letter(column.title) == "F" and column.title != channel.name
    if may_be_fahrenheit and not (unit or calibration.sensor or insist):
        raise TableError(f"The F in the name of column {column} may stand for °F. {cure}", Cure.INSIST)
    return unit


def _units_in_name(title: str) -> tuple[str, ...]:
    return "", columns.unit_in(title), "°F" if scale_letter(title) == "F" else ""


def _total_in_title(column: Column, channel: Channel) -> str:
    """Find the unit with which a column's title ends, if it is that of a total whose rate the channel measures."""
    word = _LAST_WORD.search(column.title)
    if word is None or not units.to_rate(word[1], channel.stored_unit):
        return ""
    is_mere_suffix = len(word[1]) == 1 and column.title.endswith(word[1])  # "flow_L" may be the left one
    return "" if is_mere_suffix else word[1]


def _describe_unit(calibration: Calibration, file_unit: str, signal_unit: str, stored_unit: str) -> str:
    stated = f"in {units.symbol(file_unit)}" if file_unit else "no unit stated"
    sensor = calibration.sensor
    if sensor and sensor.conversion(signal_unit, stored_unit):
        without_sensor = Calibration().conversion(signal_unit, stored_unit)
        if calibration.conversion(signal_unit, stored_unit) != without_sensor:
            return f"{stated}, taken as the raw signal of its {sensor.TYPE} sensor"
    if units.to_rate(signal_unit, stored_unit):
        return f"{stated}, taken as a running total whose rate is in {stored_unit}"
    if stored_unit and not file_unit:
        return f"{stated}, taken as {stored_unit}"
    if units.is_known(stored_unit) and units.symbol(file_unit) != units.symbol(stored_unit):
        return f"{stated}, converted to {stored_unit}"
    return stated

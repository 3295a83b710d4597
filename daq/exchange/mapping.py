"""Which of a file's columns goes to which channel, and in what unit."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from daq.common.quantities import IRRADIANCES, TEMPERATURES
from daq.common.series import FINAL
from daq.station.calibration import Calibration
from daq.station.channels import Channel
from daq.station.station import Station
from drivers.common import schema, units
from drivers.common.tables import columns
from drivers.common.tables.columns import Column
from drivers.common.tables.shape import Shape
from drivers.common.tables.source import TableError
from drivers.common.units import Affine

_NO_TEMPERATURE = (888.8, -88.8, 999.9, 9999, 9999.9, -127)  # what solar controllers and 1-Wire libraries write


class Mapped(NamedTuple):
    column: Column
    channel: Channel
    unit: str  # of the raw signal that is stored
    prepare: Affine  # from the file's numbers to that
    is_total: bool  # irradiation, to be spread over the row's duration
    reading: str  # in words

    @property
    def codes(self) -> tuple[float, ...]:
        is_celsius = self.unit == FINAL or bool(units.conversion(self.unit or "°C", "°C"))
        return _NO_TEMPERATURE if self.channel.quantity in TEMPERATURES and is_celsius else ()


def map_columns(
    station: Station, shape: Shape, pairs: Sequence[tuple[str, str]], given_units: Mapping[str, str], calibrated: bool
) -> list[Mapped]:
    """`pairs` are columns and channels. Other columns go to the channel that they are named like, if there is one."""
    chosen = {channel: columns.find(shape.columns, name) for name, channel in pairs}
    free = [c for c in shape.columns if c.place not in shape.time.columns and c not in chosen.values()]
    exact = {column.title for column in free} & station.channels.keys()
    for name, channel in station.channels.items():
        candidates = [column for column in free if column.title == name or column.title not in exact]
        found = columns.matching(candidates, name)
        if not found and channel.device and station.devices[channel.device].settings.keeps_records:
            found = [column for column in free if column.title == channel.input]
        if found and name not in chosen:
            if len(found) > 1:
                options = ", ".join(f"{column.place + 1} ({column})" for column in found[:8])
                raise TableError(f"Columns {options} are all named like {name}. Choose one with --map NUMBER={name}.")
            chosen[name] = found[0]
    if not chosen:
        titles = ", ".join(f"{column.place + 1} {schema.quoted(column.title)}" for column in free[:60])
        raise TableError(
            f"No column is named like a channel ({', '.join(station.channels) or 'there is none'}). "
            f"Say which is which with --map COLUMN=CHANNEL. Its columns: {titles}."
        )
    return [
        _mapped(column, station.channels[name], given_units.get(name), calibrated)
        for name, column in sorted(chosen.items(), key=lambda item: item[1].place)
    ]


def _mapped(column: Column, channel: Channel, given_unit: str | None, calibrated: bool) -> Mapped:
    stored = channel.stored_unit
    calibration = Calibration() if calibrated else channel.calibration
    unit = given_unit or calibration.source_unit(column.unit)
    to_energy = units.conversion(unit, "J/m²") if channel.quantity in IRRADIANCES else None
    signal = stored if to_energy else unit
    if not (conversion := calibration.conversion(signal, stored)):
        why = calibration.mismatch(signal, stored).problem
        cure = (
            f"If the unit is wrong, give it with --unit {channel.name}=UNIT; a raw signal needs the channel's `sensor`."
        )
        raise TableError(f"Column {column} cannot go to {channel.name}: {why} {cure}")
    by_sensor = calibration.sensor and calibration.sensor.conversion(signal, stored)
    reading = f"in {units.symbol(unit)}" if unit else "no unit stated"
    if by_sensor and conversion != Calibration().conversion(signal, stored):
        reading += f", taken as the raw signal of its {channel.sensor and channel.sensor.TYPE} sensor"
    elif stored and not unit:
        reading += f", taken as {stored}"
    elif units.is_known(stored) and units.symbol(unit) != units.symbol(stored):
        reading += f", converted to {stored}"
    prepare = to_energy or (conversion.before if calibrated else Affine())
    return Mapped(column, channel, FINAL if calibrated else signal, prepare, bool(to_energy), reading)

"""The tables that say what the daemon does besides recording: `[alarms]`, `[backup]` and `[export]`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from daq.common.constants import DAY_S, MINUTE_S
from daq.common.formats import EXTENSIONS
from drivers.common import schema
from drivers.common.schema import SettingsError


def _address(value: object) -> str:
    if not isinstance(value, str) or "://" not in value:  # never quoted, since it may hold a password
        raise SettingsError('must hold URLs, like "mailto://user:password@example.org" or "https://host/hook".')
    return value


@dataclass(frozen=True, kw_only=True)
class AlarmSettings:
    """The `[alarms]` table: who is notified, and the limits of the built-in alarms."""

    notify: Annotated[tuple[str, ...], schema.list_of(_address)] = field(default=(), repr=False)
    stagnation: Annotated[float, schema.number(30, 400, "°C")] = 95.0
    frost: Annotated[float, schema.number(-100, 20, "°C")] = 3.0
    low_disk: Annotated[float, schema.number(0, 1e9, "MB")] = 500.0
    diagnose: bool = True


@dataclass(frozen=True, kw_only=True)
class Threshold:
    """A channel's `alarm`: the limits beyond which it is raised."""

    above: Annotated[float | None, schema.number()] = None
    below: Annotated[float | None, schema.number()] = None
    hysteresis: Annotated[float | None, schema.number(0)] = None
    after: Annotated[float, schema.duration(0, DAY_S)] = 0.0

    def __post_init__(self) -> None:
        if self.above is None and self.below is None:
            raise SettingsError("needs `above` or `below`.")
        if self.above is not None and self.below is not None and self.below >= self.above:
            raise SettingsError("must be less than `above`, or the alarm would never clear.", "below")


@dataclass(frozen=True, kw_only=True)
class ExportSettings:
    """The `[export]` table: a file for each day."""

    folder: Annotated[Path, schema.path]
    format: Annotated[str, schema.choice(EXTENSIONS, "an export format")] = "csv"
    every: Annotated[str, schema.choice(("sample", "record", "hour"))] = "record"
    stats: bool = False


@dataclass(frozen=True, kw_only=True)
class BackupSettings:
    """The `[backup]` table: where copies of the database go, how often, and how many are kept."""

    folder: Annotated[Path, schema.path]
    every: Annotated[float, schema.duration(MINUTE_S)] = float(DAY_S)
    keep: Annotated[int, schema.integer(1)] = 7

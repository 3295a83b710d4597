"""Parsers of the station file's keys that channels and collectors share."""

import re

from drivers.common import schema
from drivers.common.schema import SettingsError

TILT = schema.number(0, 180, "degrees")
AZIMUTH = schema.number(0, 360, "degrees clockwise from north")

_PERCENTAGE = re.compile(r"\s*(\d{1,2}(?:\.\d+)?)\s*%\s*")


def percentage(value: object) -> float:
    """Read text such as "2%" as a share."""
    match = _PERCENTAGE.fullmatch(value) if isinstance(value, str) else None
    if not match:
        raise SettingsError('must be a percentage in quotes, like "2%".')
    return float(match[1]) / 100

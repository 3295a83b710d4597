"""What long records, spot readings and records without nights cannot show."""

from typing import NamedTuple

import numpy as np

from daq.common.constants import DAY_S, MINUTE_S
from daq.diagnosis.finding import Diagnosis, days
from daq.diagnosis.history import History
from daq.models import sun
from daq.station.channels import Channel

_LONG_STEP = 900  # s; half of it, as an error of the stamps, looks like a lean of some degrees
_SPARSE_STEP = 1800  # s between spot readings, in which most shadows come and go
_LEAST_WHOLE_DAYS = 0.75  # of the days with readings


class Scope(NamedTuple):
    """What a pyranometer's records allow us to judge against the clear sky."""

    shading: bool = True
    tilt: bool = True


def scope_of(history: History, channel: Channel, result: Diagnosis) -> Scope:
    """Decide what can be judged, and note what cannot."""
    name = channel.name
    minutes = history.step // MINUTE_S
    if left_out := round(history.too_coarse_s.get(name, 0) / DAY_S):
        result.notes.append(
            f"For {days(left_out)} the records of {name} are longer than the rest, and only its failures are judged. "
            "Diagnose those days by themselves, with --from and --to."
        )
    if history.step < _LONG_STEP:
        return Scope()
    if history.has_spot_readings:
        if history.step < _SPARSE_STEP:
            return Scope()
        result.notes.append(
            f"{name} has spot readings about {minutes} minutes apart, so shade and short failures were not judged."
        )
        return Scope(shading=False)
    if not _has_nights(history, channel):
        result.notes.append(
            f"{name} has records of {minutes} minutes and no nights, so its stamps cannot be checked. Shade, and tilt "
            "against the sky, were not judged. If they are spot readings, import them with `--stamps instant`."
        )
        return Scope(shading=False, tilt=False)
    result.notes.append(f"{name} is judged in steps of {minutes} minutes, so a shorter shadow was not looked for.")
    return Scope()


def _has_nights(history: History, channel: Channel) -> bool:
    """Tell whether a sensor is read through the night, or at least from before sunrise until after sunset."""
    site = history.station.site
    has_value = np.isfinite(history.means[channel.name])
    is_dark = sun.sun_position(history.middle, site.latitude, site.longitude).zenith > 90
    is_morning = sun.mean_solar_seconds(history.middle, site.longitude) % DAY_S < DAY_S / 2
    with_both = np.intersect1d(
        history.day[has_value & is_dark & is_morning], history.day[has_value & is_dark & ~is_morning]
    )
    is_always_read = has_value.mean() > _LEAST_WHOLE_DAYS  # also under the midnight sun
    return bool(is_always_read or len(with_both) > _LEAST_WHOLE_DAYS * len(np.unique(history.day[has_value])))

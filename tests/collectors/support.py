"""A pumped collector's table, and stations whose records come from a file."""

import numpy as np
import pandas as pd

from tests.support import at, channels_of, daq, write_station

LOOP = {
    "type": "flow",
    "area": 2,
    "tilt": 30,
    "azimuth": 180,
    "eta0": 0.739,
    "kd": 0.91,
    "a1": 3.51,
    "a2": 0.017,
    "inlet": "inlet",
    "outlet": "outlet",
    "flow": "flow",
    "ambient": "air",
    "irradiance": "poa",
    "fluid": {"density": [[0, 1000]], "heat_capacity": [[0, 4200]]},
}
LOOP_CHANNELS = {"inlet": "temperature", "outlet": "temperature", "flow": "flow", "air": "temp_air", "poa": "poa"}


def import_minutes(start, count, channels, values, site=None, step=1, **tables):
    """Import `count` minutes after `start`, in records of `step` minutes. Returns the middles of the records."""
    write_station(site=site, channels=channels_of(**channels), **tables)
    time = pd.to_datetime(at(start) + round(60 * step) * np.arange(1, round(count / step) + 1), unit="s", utc=True)
    pd.DataFrame({"time": time} | values).to_csv("minutes.csv", index=False)
    daq("import", "minutes.csv")
    return time - pd.Timedelta(minutes=step / 2)

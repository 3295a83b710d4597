"""What the tests of the models share."""

import numpy as np

from daq import models


def textbook_zenith(latitude, day, solar_hour):
    phi, delta, omega = np.radians([latitude, models.declination(day), 15 * (solar_hour - 12)])
    return np.degrees(np.arccos(np.cos(phi) * np.cos(delta) * np.cos(omega) + np.sin(phi) * np.sin(delta)))

"""Each type of sensor's conversion, and its inverse."""

import numpy as np
import pytest
from pytest import approx

from daq.station.calibration import Calibration
from daq.station.sensors import SENSOR_TYPES, parse_sensor

# A sensor's keys, the signal's unit, a signal, the stored unit, and the value by its data sheet or NIST's tables.
EXAMPLES = [
    ({"type": "pyranometer", "sensitivity": 12.5}, "µV", 10000, "W/m²", 800),
    ({"type": "pyranometer", "sensitivity": 12.5, "mv_per_ma": 2}, "A", 0.009, "W/m²", 800),
    ({"type": "thermocouple", "kind": "J", "offset": 0.5}, "mV", 5.269 - 1.019, "°C", 100.5),
    ({"type": "rtd", "r0": 1000, "lead_resistance": 4}, "kΩ", 1.236419, "°C", 60),
    ({"type": "rtd", "r0": 100, "lead_resistance": 38.5055}, "°C", 100, "°C", 0),
    ({"type": "ntc", "r25": 1e4, "beta": 3950, "divider": {"supply": 3.3, "resistor": 1e4}}, "mV", 871.42, "°C", 50),
    ({"type": "4-20mA", "range": [-40, 60], "shunt": 250}, "V", 2, "°C", -15),
    ({"type": "linear", "signal": [1, 5], "range": [0, 100], "signal_unit": "V", "offset": 1}, "mV", 2000, "%", 26),
    ({"type": "pulse", "pulses_per_litre": 450}, "Hz", 75, "L/min", 10),
]
JUNCTION = np.array([20.0])


def test_every_type_has_an_example():
    assert {keys["type"] for keys, *_ in EXAMPLES} == set(SENSOR_TYPES)


@pytest.mark.parametrize(("keys", "unit", "signal", "stored_unit", "value"), EXAMPLES)
def test_a_corrected_conversion_and_its_inverse(keys, unit, signal, stored_unit, value):
    calibration = Calibration(parse_sensor(keys), gain=1.1, offset=-2)
    conversion = Calibration.from_json(calibration.to_json()).conversion(unit, stored_unit)
    found, flags = conversion.apply(np.array([float(signal)]), JUNCTION)
    assert found[0] == approx(1.1 * value - 2, abs=0.03)
    assert flags[0] == 0
    assert conversion.invert(found, JUNCTION)[0] == approx(signal, rel=1e-5)

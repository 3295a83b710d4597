"""Resistance thermometers, against the table of IEC 60751, and with broken wires."""

import numpy as np
import pytest
from pytest import approx

from daq.common.flags import Flag
from daq.station.sensors import parse_sensor
from drivers.common.base import Fault, Sample
from drivers.dcon.values import Format
from drivers.simulators.dcon import DconModule
from drivers.simulators.scpi import Keysight
from tests.drivers.support import poll_once
from tests.instant import TcpServer
from tests.support import daq, write_station

PT100_TABLE = {-200: 18.5201, -100: 60.2558, -40: 84.2707, 0: 100, 25: 109.7347, 200: 175.8560, 850: 390.4811}
PT100 = {"type": "rtd", "r0": 100}
NTC = {"type": "ntc", "r25": 10000, "beta": 3950}
DIVIDER = {"supply": 3.3, "resistor": 10000}


def convert(keys, unit, signals):
    return parse_sensor(keys).conversion(unit, "°C").apply(np.array(signals, float), np.full(len(signals), np.nan))


@pytest.mark.parametrize("r0", [100, 500, 1000])
def test_platinum_follows_the_standards_table(r0):
    found, flags = convert(PT100 | {"r0": r0}, "Ω", [ohms * r0 / 100 for ohms in PT100_TABLE.values()])
    assert found == approx(list(PT100_TABLE), abs=0.001)
    assert not flags.any()


def test_a_sensor_on_the_supplys_side_of_a_divider():
    found, _ = convert(NTC | {"divider": DIVIDER | {"sensor_to": "supply"}}, "V", [3.3 * 10000 / 13588.2])
    assert found == approx([50], abs=0.001)


@pytest.mark.parametrize(
    ("keys", "unit", "opened", "shorted"),
    [
        (PT100, "ohm", [430, 1e9], [0, 2, -1]),
        (NTC, "ohm", [1e8], [0, 3]),
        (NTC | {"divider": DIVIDER}, "V", [3.26, 3.3, 3.4], [0, 0.002, -0.01]),
        (NTC | {"divider": DIVIDER | {"sensor_to": "supply"}}, "V", [0, 0.02, -0.01], [3.3, 3.4]),
    ],
)
def test_a_broken_sensor_is_missing_with_its_reason(keys, unit, opened, shorted):
    found, flags = convert(keys, unit, [*opened, *shorted, np.nan])
    assert np.isnan(found).all()
    assert list(flags) == [Flag.OPEN_INPUT] * len(opened) + [Flag.SHORTED] * len(shorted) + [0]


def test_a_dcon_module_may_send_ohms():
    module = DconModule({0: (0x20, lambda: 138.51), 1: (0x20, lambda: np.nan)}, model="7015", form=Format.OHMS)
    sound, broken = poll_once("dcon", module, [0, 1])
    assert (sound, broken.fault) == (Sample(138.51, "ohm"), Fault.OPEN_INPUT)


def test_the_check_names_an_open_and_a_shorted_sensor():
    with TcpServer([Keysight({101: lambda: 0.3})]) as server:
        probe = {"device": "box", "quantity": "temperature", "sensor": PT100}
        write_station(
            devices={"box": {"driver": "scpi", "port": server.port}},
            channels={"inlet": probe | {"input": 101}, "outlet": probe | {"input": 102}},
        )
        said = " ".join(daq("check").stdout.split())
    assert "seems to be shorted" in said
    assert "The sensor is open" in said

import math
import os
from pathlib import Path

import pytest

from drivers.common.base import DeviceError, Fault, Sample
from drivers.simulators.files import OneWireBus
from tests.drivers.support import values
from tests.support import driver

SENSOR = "28-0316a2791fff"
FILE = Path("w1", SENSOR, "w1_slave")


def sensor_file(scratchpad, verdict, thousandths):
    FILE.parent.mkdir(parents=True)
    FILE.write_text(f"{scratchpad} : crc={scratchpad[-2:]} {verdict}\n{scratchpad} t={thousandths}\n")


def poll(*sensors, timeout=2):
    with driver("onewire", sensors, folder="w1") as device:
        return device.poll(timeout)


def test_a_reading_keeps_its_sixteenths_and_an_absent_sensor_names_those_that_are_there():
    sensor_file("91 01 4b 46 7f ff 0f 10 25", "YES", 25062)
    present, absent = poll(SENSOR, "28-000000000001")
    assert present == Sample(25.0625, "°C")
    assert absent.fault == Fault.NO_REPLY
    assert SENSOR in absent.detail


@pytest.mark.parametrize(
    ("scratchpad", "verdict", "thousandths", "fault"),
    [
        ("50 05 4b 46 7f ff 0c 10 1c", "YES", 85000, Fault.DEVICE_FAULT),
        ("91 01 4b 46 7f ff 0f 10 26", "NO", 25062, Fault.BAD_REPLY),
        ("91 01 4b 46 7f ff 0f 10 26", "YES", 25062, Fault.BAD_REPLY),
        ("00 00 00 00 00 00 00 00 00", "YES", 0, Fault.BAD_REPLY),
    ],
    ids=["power-up", "wrong CRC", "wrong CRC that the kernel passed", "shorted bus"],
)
def test_a_file_that_holds_no_reading(scratchpad, verdict, thousandths, fault):
    sensor_file(scratchpad, verdict, thousandths)
    sample, absent = poll(SENSOR, "28-000000000001")
    assert sample.fault == fault
    assert SENSOR in absent.detail


def test_a_read_that_does_not_return_is_given_up():
    FILE.parent.mkdir(parents=True)
    os.mkfifo(FILE)
    [sample] = poll(SENSOR, timeout=0.02)
    FILE.write_text("")  # lets the reader's thread end
    assert sample.fault == Fault.NO_REPLY


def test_a_missing_folder_is_explained():
    with pytest.raises(DeviceError, match=r"w1 does not exist.*dtoverlay"):
        poll(SENSOR)


def test_the_simulator_writes_the_kernels_lines_and_a_real_85_degrees_passes():
    signals = {SENSOR: lambda: 25.0625, "28-000000000002": lambda: 85, "28-000000000003": lambda: -10.125}
    OneWireBus(Path("w1"), signals).tick()
    assert FILE.read_text().endswith("91 01 4b 46 7f ff 0f 10 25 t=25062\n")
    assert values(poll("28-000000000002", "28-000000000003")) == [85, -10.125]


@pytest.mark.parametrize(
    ("measured", "stored"),
    [
        ([62.5, 85, 85, 62.5], [62.5, math.nan, math.nan, 62.5]),
        ([62.5, 25, 62.5], [62.5, math.nan, 62.5]),
        ([84, 85, 85, 86], [84, 85, 85, 86]),
        ([25, 25.0625, 25], [25, 25.0625, 25]),
    ],
)
def test_a_clones_power_up_value_counts_only_near_the_reading_before(measured, stored):
    found = []
    with driver("onewire", [SENSOR], folder="w1") as device:
        for celsius in measured:
            OneWireBus(Path("w1"), {SENSOR: lambda celsius=celsius: celsius}).tick()
            found += values(device.poll(2))
    assert found == pytest.approx(stored, nan_ok=True)

"""The `iio` driver, on folders as Linux's drivers lay them out."""

import errno
import math
import random
from pathlib import Path

import pytest
from pytest import approx

from drivers.common.base import DeviceError, Fault
from drivers.common.schema import SettingsError
from tests.support import daq, driver, write_station

PAIR = "voltage0-voltage1"


def chip(number, name, address="spi0.0", **files):
    folder = Path("sys", address, f"iio:device{number}")
    folder.mkdir(parents=True, exist_ok=True)
    for file, content in (files | {"name": name}).items():
        (folder / file).write_text(f"{content}\n", "latin-1")
    link = Path("iio", folder.name)
    link.parent.mkdir(exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(folder.absolute())


def read(name, source, **keys):
    with driver("iio", [source], chip=name, folder="iio", **keys) as device:
        return device.poll(1)[0]


def check(name, channel, **keys):
    devices = {"box": {"driver": "iio", "chip": name, "folder": "iio"} | keys}
    write_station(devices=devices, channels={"x": {"device": "box", "quantity": "temperature"} | channel})
    return " ".join(daq("check").stdout.split())


@pytest.mark.parametrize(
    ("name", "source", "files", "expected"),
    [
        ("ads1115", PAIR, {f"in_{PAIR}_raw": -1280, f"in_{PAIR}_scale": "0.007812500"}, -10),
        ("ads1115", "voltage2", {"in_voltage2_raw": 16000, "in_voltage_scale": 0.125}, 2000),
        ("ads1015", "voltage2", {"in_voltage2_raw": 16000, "in_voltage_scale": 0.125}, 2000),
        ("max6675", "temp", {"in_temp_raw": 250, "in_temp_scale": 250}, 62.5),
        ("max31855", "temp_ambient", {"in_temp_ambient_raw": 400, "in_temp_ambient_scale": 62.5}, 25),
        ("max31856", "temp", {"in_temp_raw": 0, "in_temp_ambient_raw": 9, "in_temp_scale": 7.8125}, 0),
        ("other", "temp", {"in_temp_raw": 100, "in_temp_offset": -20, "in_temp_scale": 500}, 40),
        ("other", "temp", {"in_temp_input": 21500}, 21.5),
    ],
)
def test_values(name, source, files, expected):
    chip(0, "cpu", in_temp_input=50000)
    chip(1, name, **files)
    assert read(name, source).value == approx(expected)


@pytest.mark.parametrize(
    ("name", "source", "files", "fault"),
    [
        ("ads1115", "voltage0", {"in_voltage0_raw": 32767, "in_voltage0_scale": 0.0625}, Fault.OVERLOAD),
        ("ads1115", "voltage0", {"in_voltage0_raw": 0x7FF0, "in_voltage0_scale": 0.0625}, Fault.OVERLOAD),
        ("ads1015", "voltage0", {"in_voltage0_raw": 2047, "in_voltage0_scale": 0.125}, Fault.OVERLOAD),
        ("ads1115", "voltage0", {"in_voltage0_raw": 5}, Fault.NO_VALUE),
        ("max31856", "temp", {"in_temp_raw": 99, "in_temp_scale": 7.8125, "fault_oc": 1}, Fault.OPEN_INPUT),
        ("max31855", "temp", {"in_temp_raw": 0, "in_temp_ambient_raw": 0, "in_temp_scale": 250}, Fault.NO_VALUE),
    ],
)
def test_faults_are_missing(name, source, files, fault):
    chip(0, name, **files)
    sample = read(name, source)
    assert (math.isnan(sample.value), sample.fault) == (True, fault)


def test_a_read_that_the_kernel_fails_is_an_open_thermocouple(monkeypatch):
    chip(0, "max6675", in_temp_raw=250, in_temp_scale=250)
    real_open = Path.open

    def failing_open(file, *arguments, **keys):
        if file.name == "in_temp_raw":
            raise OSError(errno.EINVAL, "Invalid argument")
        return real_open(file, *arguments, **keys)

    monkeypatch.setattr(Path, "open", failing_open)
    assert read("max6675", "temp").fault == Fault.OPEN_INPUT


def test_a_max31865_gives_ohms_and_not_the_kernels_scale():
    chip(0, "max31865", in_temp_raw=9392, in_temp_scale=31.25, fault_ovuv=0)
    report = check("max31865", {"input": "temp", "sensor": {"type": "rtd", "r0": 100}}, reference_resistor=430)
    assert "60.01 °C ok" in report  # 123.247 Ω
    chip(0, "max31865", in_temp_raw=32767)
    assert read("max31865", "temp", reference_resistor=430).fault == Fault.OPEN_INPUT
    with pytest.raises(SettingsError, match="reference_resistor"):
        read("max31865", "temp")


def test_chips_of_one_name_are_told_apart_by_address_when_their_numbers_swap():
    with driver("iio", ["temp"], chip="max31855", folder="iio", address="spi0.1") as device:
        for number in (0, 1):
            chip(number, "max31855k", "spi0.1", in_temp_raw=240, in_temp_scale=250)
            chip(1 - number, "max31855k", "spi0.0", in_temp_raw=80, in_temp_scale=250)
            assert device.poll(1)[0].value == 60
    with pytest.raises(DeviceError, match=r"max31855k at spi0\.1.*`address`"):
        read("max31855", "temp")


def test_check_names_a_wrong_thermocouple_and_a_coarse_range():
    chip(0, "max31856", in_temp_raw=8000, in_temp_scale=7.8125, in_temp_thermocouple_type="K")
    chip(1, "ads1015", "1-0048", in_voltage0_raw=100, in_voltage0_scale=0.0625)
    type_t = {"input": "temp", "sensor": {"type": "thermocouple", "kind": "T"}}
    assert "converts type K, not T" in check("max31856", type_t)
    assert "range ±2048 mV" in check("ads1115", {"input": "voltage0", "quantity": "other", "unit": "mV"})


def test_the_name_of_a_max31855_tells_its_thermocouple():
    chip(0, "max31855k", in_temp_raw=240, in_temp_scale=250)
    assert "type K, not T" in check("max31855", {"input": "temp", "sensor": {"type": "thermocouple", "kind": "T"}})


def test_fuzzed_files_give_a_number_or_a_fault():
    chance = random.Random(1)
    for _ in range(60):
        texts = ["".join(chance.choices("0123456789-.e\0ÿn", k=chance.randrange(5))) for _ in range(3)]
        chip(0, "other", **dict(zip(("in_temp_raw", "in_temp_scale", "in_temp_offset"), texts, strict=True)))
        sample = read("other", "temp")
        assert math.isfinite(sample.value) != bool(sample.fault)

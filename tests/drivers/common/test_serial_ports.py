"""The names of serial ports, and the list of those that are present."""

from pathlib import Path

import pytest
from serial.tools.list_ports_common import ListPortInfo

from drivers.common import schema
from drivers.common.ports import PortSettings
from tests.support import daq, write_station


@pytest.mark.parametrize("name", ["COM9", "com9", "COM9:", r"\\.\COM9", "//./com9"])
def test_each_spelling_of_a_com_port_is_one_bus(name):
    settings = schema.read(PortSettings, {"port": name})
    assert (settings.port.name.upper(), settings.bus) == ("COM9", "COM9")


def test_init_scan_and_check_list_an_adapter_by_its_lasting_name(monkeypatch):
    adapter = ListPortInfo(str(Path("ttyUSB7").resolve()))
    adapter.description = "FT232R"
    lasting = Path("by-id/usb-FTDI").absolute()
    lasting.parent.mkdir()
    lasting.symlink_to(adapter.device)
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [adapter])
    monkeypatch.setattr("drivers.common.serial_ports._LASTING_NAMES", lasting.parent)
    assert daq("scan").stdout == f"{lasting} (FT232R)\n"
    assert f"{lasting} (FT232R)" in daq("scan", "missing", status=1).stderr
    assert f"{lasting} (FT232R)" in daq("init").stderr
    write_station(channels={"x": {"quantity": "other"}})
    assert f"{lasting} (FT232R)" in daq("check").stderr

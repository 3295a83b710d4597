"""A new station file, from one of the commented examples."""

import re
from collections.abc import Mapping
from pathlib import Path

from daq.common.errors import InputError
from daq.common.shipped_files import shipped
from daq.common.system import IS_WINDOWS
from daq.station.station import Site
from drivers.common import schema
from drivers.common.serial_ports import present_ports

_HEAD = "# Started from an example: set your own ports, sensitivities and collector, then run `daq check`.\n\n"
_COMMENT_COLUMN = 30  # as in the examples
_USUAL_COM_PORTS = ("COM3", "COM4", "COM5")  # which Windows gives to the first adapters


def examples() -> list[str]:
    return sorted(file.stem for file in shipped("config").glob("*.toml"))


def site_of(example: str) -> dict[str, object]:
    """Read an example's [station] table."""
    if example not in examples():
        raise InputError(f"There is no example {schema.quoted(example)}. {schema.suggest(example, examples())}")
    with schema.open_toml(shipped("config") / f"{example}.toml") as document:
        return dict(document["station"])


def write_station_file(file: Path, example: str, site: Mapping[str, object]) -> None:
    """Copy an example to `file`, with `site` in place of keys of its [station] table.

    Raises `SettingsError`, and writes nothing, if one of those is wrong.
    """
    values = site_of(example) | {"database": database_for(file)} | dict(site)
    latitude = schema.read(Site, values).latitude
    text = (shipped("config") / f"{example}.toml").read_text("utf-8")
    text = text[text.index("[station]\n") :]  # without the example's introduction
    for key, value in values.items():
        text = _with_value(text, key, value)
    if latitude < 0:  # collectors face the equator
        text = text.replace("azimuth = 180", "azimuth = 0  ")
    if IS_WINDOWS:
        text = _with_com_ports(text)
    write_new(file, _HEAD + text)


def database_for(file: Path) -> str:
    folder = "/var/lib/solardaq/" if file.absolute().is_relative_to("/etc") else ""
    return f"{folder}{file.stem}.db"


def write_new(file: Path, text: str) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("x", encoding="utf-8") as out:
        out.write(text)


def key_line(key: str, value: object, comment: str = "") -> str:
    line = f"{key} = {schema.quoted(value)}"
    return f"{line:<{_COMMENT_COLUMN}} # {comment}" if comment else line


def _with_com_ports(text: str) -> str:
    """Put COM ports in place of Linux's: first the USB adapters that are plugged in."""
    adapters = [port.name for port in present_ports() if port.is_usb]
    com_ports = dict.fromkeys([*adapters, *_USUAL_COM_PORTS])
    text = re.sub(r"(?m) +# better: .*/dev/serial/by-id.*$", "", text)
    for linux_port, com_port in zip(sorted(set(re.findall(r"/dev/tty\w+", text))), com_ports, strict=False):
        text = text.replace(linux_port, com_port)
    return text


def _with_value(text: str, key: str, value: object) -> str:
    """Change the first line that sets `key`, and keep its comment."""
    old = re.search(rf"(?m)^{key} = .*?( +(?P<comment>#.*))?$", text)
    assert old
    line = key_line(key, value, (old["comment"] or "").strip("# "))
    return text[: old.start()] + line + text[old.end() :]

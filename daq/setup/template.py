"""A new station file, from one of the commented examples."""

import re
from collections.abc import Mapping
from pathlib import Path

from daq.common.errors import InputError
from daq.common.shipped_files import shipped
from daq.station.station import Site
from drivers.common import schema


def examples() -> list[str]:
    return sorted(file.stem for file in shipped("config").glob("*.toml"))


def site_of(example: str) -> dict[str, object]:
    if example not in examples():
        raise InputError(f"There is no example {schema.quoted(example)}. {schema.suggest(example, examples())}")
    with schema.open_toml(shipped("config") / f"{example}.toml") as document:
        return dict(document["station"])


def write_station_file(file: Path, example: str, site: Mapping[str, object]) -> None:
    """`site` replaces keys of the example's [station] table."""
    folder = "/var/lib/solardaq/" if file.absolute().is_relative_to("/etc") else ""
    values = site_of(example) | {"database": f"{folder}{file.stem}.db", **site}
    try:
        latitude = schema.read(Site, values).latitude
    except schema.SettingsError as error:
        raise InputError("\n".join(f"--{line}" for line in str(error).splitlines())) from None
    text = (shipped("config") / f"{example}.toml").read_text("utf-8")
    _, table, text = text.partition("[station]\n")
    for key, value in values.items():
        line = re.search(rf"(?m)^{key} = .*?( +#.*)?$", text)
        assert line
        setting = f"{key} = {schema.quoted(value)}"
        text = text.replace(line[0], f"{setting:<30} {line[1].strip()}" if line[1] else setting, 1)
    if latitude < 0:
        text = text.replace("azimuth = 180", "azimuth = 0  ")
    head = "# Started from an example: set your own ports, sensitivities and collector, then run `daq check`.\n\n"
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("x", encoding="utf-8") as out:
        out.write(head + table + text)

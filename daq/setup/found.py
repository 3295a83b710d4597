"""An instrument that `daq scan` found, as lines for the station file."""

from collections.abc import Iterator

from daq.setup.scan import Found
from drivers.common.schema import quoted


def station_lines(found: Found, port: str) -> Iterator[str]:
    name = (found.profile.split("-")[0] or found.driver.replace("-", "_")) + (
        f"_{found.address}" if found.address is not None else ""
    )
    yield f"# {found.title}" + (
        f"; perhaps with profile {' or '.join(map(quoted, found.maybe))}" if found.maybe else ""
    )
    yield f"[devices.{name}]"
    keys: dict[str, object] = {
        "driver": found.driver,
        "profile": found.profile or None,
        "port": port,
        "address": found.address,
    }
    if "://" not in port:
        keys |= {"baudrate": found.line.baudrate, "parity": found.line.parity}
    yield from (f"{key} = {quoted(value)}" for key, value in keys.items() if value is not None)
    if found.inputs:
        yield f"# A channel's `input` is one of: {', '.join(map(quoted, found.inputs))}"
    elif not found.maybe:
        yield "# `daq check --register N` shows what a register holds."
    yield ""

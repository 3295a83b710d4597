"""An instrument that `daq scan` found, and its lines for the station file."""

from collections.abc import Iterator
from dataclasses import dataclass

from drivers.common.links import Line
from drivers.common.schema import quoted


@dataclass(frozen=True, kw_only=True)
class Found:
    """Describes an instrument that answered, and how to reach it."""

    driver: str
    line: Line
    title: str
    address: int | None = None
    profile: str = ""
    possible_profiles: tuple[str, ...] = ()  # those that fit, but prove nothing
    inputs: tuple[int | str, ...] = ()


def station_lines(found: Found, port: str) -> Iterator[str]:
    """Write the instrument's table for the station file, with comments and an empty line after it."""
    title = found.title
    if found.possible_profiles:
        title += f"; perhaps with profile {' or '.join(map(quoted, found.possible_profiles))}"
    yield f"# {title}"
    yield f"[devices.{_device_name(found)}]"
    yield f"driver = {quoted(found.driver)}"
    if found.profile:
        yield f"profile = {quoted(found.profile)}"
    yield f"port = {quoted(port)}"
    if found.address is not None:
        yield f"address = {found.address}"
    if "://" not in port:
        yield f"baudrate = {found.line.baudrate}"
        yield f"parity = {quoted(found.line.parity)}"
    if found.inputs:
        yield f"# A channel's `input` is one of: {', '.join(map(quoted, found.inputs))}"
    elif not found.possible_profiles:
        yield "# `daq check --register N` shows what a register holds."
    yield ""


def _device_name(found: Found) -> str:
    """Name it after its maker, or else its driver, and its address: "kipp_1" or "dcon_5"."""
    maker, _, _ = found.profile.partition("-")
    name = maker or found.driver.replace("-", "_")
    return name if found.address is None else f"{name}_{found.address}"

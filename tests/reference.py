"""The interface, read from the code. Run it to rewrite docs/commands.md and to add to the promised names."""

import dataclasses
import inspect
import json
from contextlib import chdir
from tempfile import TemporaryDirectory

import click

import daq
from daq.api import StationData
from daq.cli.main import daq as command
from daq.collectors.registry import COLLECTORS
from daq.diagnosis.finding import Finding
from daq.station.channels import Channel
from daq.station.clear_sky import ClearSky
from daq.station.sensors import SENSOR_TYPES, sensor_class
from daq.station.station import Site
from daq.station.upkeep import AlarmSettings, BackupSettings, ExportSettings, Threshold
from drivers.common import registry, schema
from drivers.modbus.registers import Register
from drivers.mqtt.driver import MqttInput
from drivers.scpi import ScpiInput
from drivers.vbus.fields import Field
from tests import support
from tests.released import make

COMMANDS = support.ROOT / "docs/commands.md"
PROMISED = make.FOLDER / "interface.txt"
GENERATED = "<!-- The rest is written by `python -m tests.reference`. -->\n"

_SHARED = ("--config", "--server", "--station", "--from", "--to", "--for", "--json")


def commands(group=command, path="daq"):
    """Give each command with the words that call it."""
    for name, member in group.commands.items():
        if isinstance(member, click.Group):
            yield from commands(member, f"{path} {name}")
        else:
            yield f"{path} {name}", member


def _cell(text):
    return " ".join(text.split()).replace("|", "\\|").replace(" RANGE", "")


def _options(member):
    return [parameter for parameter in member.params if isinstance(parameter, click.Option)]


def _section(path, member):
    """Give the lines of the commands page for one command."""
    context = click.Context(member)
    arguments = [each.make_metavar(context) for each in member.params if isinstance(each, click.Argument)]
    summary = _cell(member.help.partition("\b")[0])  # what follows is laid out for a terminal
    shared = [name for name in _SHARED if any(name in option.opts for option in _options(member))]
    if shared:
        summary += f" Takes {', '.join(f'`{name}`' for name in shared)}."
    lines = ["", f"## `{' '.join([path, *arguments])}`", "", summary]
    rows = [option.get_help_record(context) for option in _options(member) if set(option.opts).isdisjoint(shared)]
    if rows:
        lines += ["", "| Option | |", "|---|---|"]
        lines += [f"| `{_cell(name)}` | {_cell(text)} |" for name, text in rows]
    return lines


def commands_page():
    introduction, _, _ = COMMANDS.read_text("utf-8").partition(GENERATED)
    lines = [line for path, member in commands() for line in _section(path, member)]
    return introduction + GENERATED + "\n".join(lines) + "\n"


def tables():
    """Give the class behind each table of the station file."""
    found = {
        "station": Site,
        "clear_sky": ClearSky,
        "channel": Channel,
        "channel alarm": Threshold,
        "alarms": AlarmSettings,
        "backup": BackupSettings,
        "export": ExportSettings,
        "modbus input": Register,
        "mqtt input": MqttInput,
        "scpi input": ScpiInput,
        "vbus input": Field,
    }
    found |= {f"{name} sensor": sensor_class(name) for name in SENSOR_TYPES}
    found |= {f"{name} collector": kind for name, kind in COLLECTORS.items()}
    found |= {f"{name} device": registry.find(name).Settings for name in registry.names("dcon")}
    return found


def keys_of(kind):
    return [key for key in schema.parsers_of(kind) if key != "name" or kind is Site]


def _json_keys(data, path=""):
    if isinstance(data, list):
        for item in data:
            yield from _json_keys(item, path)
    elif isinstance(data, dict):
        for key, value in data.items():
            yield path + key
            yield from _json_keys(value, f"{path}{key}.")


def _parameters(function):
    """Name a function's parameters, with the place of each that may be given by its place."""
    names = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        names.append(parameter.name if parameter.kind == parameter.KEYWORD_ONLY else f"{parameter.name}@{place}")
    return names


def interface():
    """Give the public names by what they belong to. Unpacks a station into the working folder."""
    found = {f"keys of {name}": keys_of(kind) for name, kind in tables().items()}
    for path, member in commands():
        found[path] = [name for option in _options(member) for name in option.opts]
        for parameter in member.params:
            found[path] += [f"{parameter.opts[-1]}={choice}" for choice in getattr(parameter.type, "choices", ())]
    for module in (daq, daq.models):
        found[f"python {module.__name__}"] = module.__all__
    functions = [getattr(daq.models, name) for name in daq.models.__all__]
    functions += [daq.open_station, StationData.read, StationData.weather, daq.Sample, daq.Sample.missing]
    functions += [daq.DeviceError, daq.Driver, daq.Driver.poll, daq.PortDriver.exchange]
    found |= {f"python {each.__qualname__}": _parameters(each) for each in functions if callable(each)}
    found["JSON of a finding"] = [field.name for field in dataclasses.fields(Finding)]
    make.unpack(make.FOLDER / "1")
    for every in ("record", "day"):
        found[f"columns by {every}"] = list(support.export("--every", every, "--channels", "ghi", "--stats"))
    for call in ("status --json", "compare --all --json", "diagnose --json", "events --format json"):
        found[f"JSON of {call}"] = list(_json_keys(json.loads(support.daq(*call.split()).stdout)))
    return {owner: set(names) for owner, names in found.items()}


def promised():
    """Give the names that a release has promised, in the form of `interface`."""
    if not PROMISED.exists():
        return {}
    found = {}
    for line in PROMISED.read_text("utf-8").splitlines():
        owner, _, names = line.partition(":")
        found[owner] = set(names.split())
    return found


def main():
    COMMANDS.write_text(commands_page(), "utf-8")
    old = promised()
    with TemporaryDirectory() as folder, chdir(folder):
        new = interface()
    lines = []
    for owner in sorted(old | new):
        names = sorted(old.get(owner, set()) | new.get(owner, set()))
        lines.append(" ".join([f"{owner}:", *names]) + "\n")
    PROMISED.write_text("".join(lines), "utf-8")


if __name__ == "__main__":
    main()

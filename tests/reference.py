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
from daq.station.sensors import SENSORS
from daq.station.station import Site
from daq.station.upkeep import AlarmSettings, BackupSettings, ExportSettings, Threshold
from drivers.common import registry, schema
from drivers.modbus.registers import Register
from drivers.scpi import ScpiInput
from tests import support
from tests.released import make

COMMANDS, PROMISED = support.ROOT / "docs/commands.md", make.FOLDER / "interface.txt"
GENERATED = "<!-- The rest is written by `python -m tests.reference`. -->\n"

_SHARED = ("--config", "--server", "--station", "--from", "--to", "--for", "--json")


def commands(group=command, path="daq"):
    for name, own in group.commands.items():
        yield from commands(own, f"{path} {name}") if isinstance(own, click.Group) else [(f"{path} {name}", own)]


def commands_page():
    def cell(text):
        return " ".join(text.split()).replace("|", "\\|").replace(" RANGE", "")

    lines = []
    for path, own in commands():
        context = click.Context(own)
        words = [p.make_metavar(context) for p in own.params if isinstance(p, click.Argument)]
        options = [p for p in own.params if isinstance(p, click.Option)]
        shared = [name for name in _SHARED if any(name in p.opts for p in options)]
        takes = f" Takes {', '.join(f'`{name}`' for name in shared)}." if shared else ""
        lines += ["", f"## `{' '.join([path, *words])}`", "", cell(own.help) + takes]
        if rows := [p.get_help_record(context) for p in options if not set(p.opts) & set(shared)]:
            lines += ["", "| Option | |", "|---|---|", *(f"| `{cell(name)}` | {cell(text)} |" for name, text in rows)]
    return COMMANDS.read_text("utf-8").partition(GENERATED)[0] + GENERATED + "\n".join(lines) + "\n"


def tables():
    """The class behind each table of the station file."""
    return {
        **{"station": Site, "clear_sky": ClearSky, "channel": Channel, "channel alarm": Threshold},
        **{"alarms": AlarmSettings, "backup": BackupSettings, "export": ExportSettings},
        **{"modbus input": Register, "scpi input": ScpiInput},
        **{f"{name} sensor": kind for name, kind in SENSORS.items()},
        **{f"{name} collector": kind for name, kind in COLLECTORS.items()},
        **{f"{name} device": registry.find(name).Settings for name in registry.names("dcon")},
    }


def keys_of(kind):
    return [key for key in schema.parsers_of(kind) if key != "name" or kind is Site]


def _json_keys(data, path=""):
    for own in data if isinstance(data, list) else ():
        yield from _json_keys(own, path)
    for key, own in data.items() if isinstance(data, dict) else ():
        yield path + key
        yield from _json_keys(own, f"{path}{key}.")


def _parameters(function):
    """With the place of each that may be given by it."""
    parameters = enumerate(inspect.signature(function).parameters.values())
    return [own.name if own.kind == own.KEYWORD_ONLY else f"{own.name}@{place}" for place, own in parameters]


def interface():
    """Names by what they belong to. Unpacks a station into the working folder."""
    found = {f"keys of {name}": keys_of(kind) for name, kind in tables().items()}
    for path, own in commands():
        found[path] = [name for p in own.params if isinstance(p, click.Option) for name in p.opts]
        found[path] += [f"{p.opts[-1]}={choice}" for p in own.params for choice in getattr(p.type, "choices", ())]
    for module in (daq, daq.models):
        found[f"python {module.__name__}"] = module.__all__
    functions = [getattr(daq.models, name) for name in daq.models.__all__]
    functions += [daq.open_station, StationData.read, StationData.weather, daq.Sample, daq.Sample.missing]
    functions += [daq.DeviceError, daq.Driver, daq.Driver.poll, daq.PortDriver.exchange]
    found |= {f"python {own.__qualname__}": _parameters(own) for own in functions if callable(own)}
    found["JSON of a finding"] = [field.name for field in dataclasses.fields(Finding)]
    make.unpack(make.FOLDER / "1")
    for every in ("record", "day"):
        found[f"columns by {every}"] = list(support.export("--every", every, "--channels", "ghi", "--stats"))
    for call in ("status --json", "compare --all --json", "diagnose --json", "events --format json"):
        found[f"JSON of {call}"] = list(_json_keys(json.loads(support.daq(*call.split()).stdout)))
    return {owner: set(names) for owner, names in found.items()}


def promised():
    lines = PROMISED.read_text("utf-8").splitlines() if PROMISED.exists() else []
    return {owner: set(names.split()) for owner, _, names in (line.partition(":") for line in lines)}


if __name__ == "__main__":
    COMMANDS.write_text(commands_page(), "utf-8")
    with TemporaryDirectory() as folder, chdir(folder):
        old, new = promised(), interface()
    names = {owner: sorted(old.get(owner, set()) | new.get(owner, set())) for owner in sorted(old | new)}
    PROMISED.write_text("".join(" ".join([f"{owner}:", *own]) + "\n" for owner, own in names.items()), "utf-8")

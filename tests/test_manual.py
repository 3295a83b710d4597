"""The manual against the code."""

import dataclasses
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

from daq.common.flags import Flag, flag_names
from daq.simulation.world import SimulatedWorld
from daq.station.load import load_station
from drivers.common import schema
from tests import reference
from tests.servers import Mosquitto, Postgres
from tests.support import ROOT, at, daq, export

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = ("first-figure.md", "first-station.md")  # each has a test, in an empty folder
NEED_HARDWARE = ("check", "run", "scan")
RUN_UNTIL_STOPPED = ("web", "demo")
SLOW = {"plot", "--plot", "june.pdf", "demo", "--figures"}  # and run by other tests too
# The headings under which each table's keys are listed.
SECTIONS = {
    "station": ["`[station]`"],
    "clear_sky": ["`[clear_sky]`"],
    "alarms": ["`[alarms]`"],
    "backup": ["`[backup]`"],
    "export": ["`[export]`"],
    "channel": ["`[channels.NAME]`"],
    "channel alarm": ["A channel's `alarm`"],
    "storage collector": ["`[collectors.NAME]`", '`type = "storage"`'],
    "flow collector": ["`[collectors.NAME]`", '`type = "flow"`'],
    "dcon device": ["Keys for all", "Keys for a port", "`dcon`"],
    "modbus device": ["Keys for all", "Keys for a port", "`modbus`"],
    "scpi device": ["Keys for all", "Keys for a port", "`scpi`"],
    "serial-line device": ["Keys for all", "Keys for a port", "`serial-line`"],
    "vbus device": ["Keys for all", "Keys for a port", "`vbus`"],
    "campbell device": ["Keys for all", "Loggers with their own records", "`campbell`"],
    "iio device": ["Keys for all", "`iio`"],
    "mqtt device": ["Keys for all", "`mqtt`"],
    "file device": ["Keys for all", "Loggers with their own records", "`file`"],
    "onewire device": ["Keys for all", "`onewire`"],
}


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def blocks(language, text):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def commands(text):
    """The words after `daq` of each command in the `sh` blocks."""
    lines = "".join(blocks("sh", text)).replace("\\\n", "").splitlines()
    return [words[1:] for line in lines if (words := shlex.split(line, comments=True))[:1] == ["daq"]]


def section(heading):
    return (page("station-file.md") + page("devices.md")).split(f"# {heading}\n")[1].split("\n#")[0]


def test_the_commands_page_is_what_the_code_says():
    assert page("commands.md") == reference.commands_page(), "Run `python -m tests.reference`."


@pytest.mark.parametrize("name", SECTIONS)
def test_a_tables_keys_and_defaults_are_those_of_the_code(name):
    tables = reference.tables()
    text = "".join(map(section, SECTIONS[name])).split("| Quantity")[0]
    listed = dict(re.findall(r"^\| `(\w+)` \|([^|]*)\|", text, re.MULTILINE))
    kinds = [tables[key] for key in (name, name.replace("device", "input")) if key in tables]
    keys = {key for kind in kinds for key in reference.keys_of(kind)}
    assert listed.keys() - {"driver", "type"} == keys - {"type"}
    for kind in kinds:
        for field in dataclasses.fields(kind):
            if field.name not in reference.keys_of(kind):
                continue
            stated = listed[field.name].strip(" `")
            if field.default is dataclasses.MISSING:
                assert not stated, field.name
            elif field.default is not None and re.fullmatch(r"[\w.-]+", stated) and stated != "none":
                value = tomllib.loads(f"v = {stated}")["v"] if re.fullmatch(r"[\d.]+|true|false", stated) else stated
                assert schema.parsers_of(kind)[field.name](value) == field.default, field.name


def test_every_sensor_key_is_in_the_manual():
    sensors = [kind for name, kind in reference.tables().items() if name.endswith("sensor")]
    assert [key for kind in sensors for key in reference.keys_of(kind) if f"`{key}`" not in section("Sensors")] == []


def test_every_flag_is_in_the_manual_with_its_bit():
    listed = re.findall(r"^\| (\d+) \| `(.*?)`", page("data.md"), re.MULTILINE)
    assert listed == [(str(bit), name) for bit, name in enumerate(flag_names(sum(Flag)))]


def test_every_kind_of_device_and_collector_has_its_section():
    assert {name for name in reference.tables() if name.endswith(("device", "collector"))} < SECTIONS.keys()


@pytest.mark.parametrize("file", PAGES, ids=lambda file: file.name)
def test_links_lead_somewhere(file):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", file.read_text("utf-8")):
        linked = file.parent / target if target else file
        assert linked.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    table = (ROOT / "README.md").read_text("utf-8").partition("## Manual")[2]
    assert [file.name for file in PAGES[1:] if f"{file.name})" not in table] == []


def test_every_file_of_real_measurements_has_its_source_in_the_manual():
    code = "".join(file.read_text("utf-8") for top in ("tests", "benchmarks") for file in (ROOT / top).rglob("*.py"))
    names = set(re.findall(r'"(?:irradiance|collector|daily|loggers|years|controllers)/([\w-]+\.[\w.]+)"', code))
    assert len(names) > 20
    listed = page("reference-data.md")
    assert [name for name in names if re.sub(r"plant_\d+", "plant_DATE", name) not in listed] == []


def test_the_tutorial_leads_from_a_file_to_a_figure_and_to_q():
    text = page("first-figure.md")
    Path("day.csv").write_text(blocks("csv", text)[0], "utf-8")
    before_the_heater, _, after = text.partition("```toml")
    for words in commands(before_the_heater)[:3]:
        daq(*words)
    assert Path("day.png").read_bytes().startswith(b"\x89PNG")
    for words in commands(before_the_heater)[3:]:
        daq(*words)
    with Path("station.toml").open("a", encoding="utf-8") as file:
        file.write(blocks("toml", text)[0])
    for words in commands(after):
        daq(*words)
    day = pd.read_csv("days.csv").iloc[0]
    assert day.heater_q == pytest.approx(150 * 4.18e-3 * (61.8 - 26.0), rel=0.01)
    assert day.heater_q_basis.startswith("lower-bound")


@pytest.mark.long
def test_the_tutorial_leads_from_sensors_to_a_running_station(monkeypatch):
    text = page("first-station.md")
    Path("station.toml").write_text(blocks("toml", text)[0], "utf-8")
    simulate, *others = commands(text)
    said = {}
    with subprocess.Popen([sys.executable, "-m", "daq", *simulate], stdout=subprocess.PIPE, text=True) as simulator:
        try:
            # From here on, the simulated instruments stand for the reader's own.
            monkeypatch.setenv("DAQ_CONFIG", simulator.stdout.readline().strip())
            for words in others:
                ending = {"run": ["--for", "3s"], "web": ["--for", "10ms", "--port", 0]}.get(words[0], [])
                said[words[0]] = daq(*words, *ending).output
        finally:
            simulator.terminate()
    assert "answers" in said["check"]
    assert "My roof" in said["status"]
    assert "roof_q" in Path("days.csv").read_text("utf-8")
    assert export("--every", "sample")["middle"].between(0, 100).any()


def prepare_what_the_manual_names():
    """Giza with a pumped loop and some weeks of history, and the other files."""
    daq("init")
    tables = tomllib.loads(Path("station.toml").read_text("utf-8"))
    tables["channels"] |= {name: {"quantity": "temperature"} for name in ("inlet", "outlet")}
    tables["channels"]["humidity"] = {"quantity": "relative_humidity"}
    plane = {
        key: tables["collectors"]["roof"][key]
        for key in ("area", "tilt", "azimuth", "ambient", "irradiance", "eta0", "a1")
    }
    tables["collectors"]["loop"] = plane | {"type": "flow", "inlet": "inlet", "outlet": "outlet", "flow": 5}
    Path("station.toml").write_text(tomli_w.dumps(tables), "utf-8")
    station = load_station(Path("station.toml"))
    weather = SimulatedWorld(station)
    times = np.arange(0, 6 * 86400, 600)
    times = np.concatenate([at(f"2026-{day}T00:10+03:00") + times for day in ("05-10", "06-18")])
    rows = [{name: weather(name, time - 300) for name in station.channels} for time in times]
    pd.DataFrame(rows, pd.to_datetime(times, unit="s", utc=True)).to_csv("history.csv", index_label="time")
    daq("import", "history.csv", "--calibrated")
    Path("okayama.toml").write_text(Path("station.toml").read_text("utf-8").replace("Giza roof", "Okayama"), "utf-8")
    Path("CR1000_OneMin.dat").write_text("TIMESTAMP,AirTC_Avg\n2026-04-01 10:00,20\n2026-04-01 10:01,21\n")
    Path("next-week.csv").write_text("date,temp_max,temp_min\n2026-07-01,30,18\n2026-07-02,28,19\n")
    days = pd.date_range("2016", "2019-12-31")
    summer = 1 - np.cos(2 * np.pi * days.day_of_year / 365)
    knmi = {"YYYYMMDD": days.strftime("%Y%m%d"), "TX": 50 + 90 * summer, "TN": 50 * summer, "Q": 200 + 850 * summer}
    pd.DataFrame(knmi).round().to_csv("knmi.txt", index=False)


def test_the_documented_commands_and_programs_run(program, monkeypatch, long):
    assert program("initdb")
    assert program("mosquitto")
    prepare_what_the_manual_names()
    monkeypatch.setenv("PGPASSWORD", Postgres.PASSWORD)
    text = "".join(file.read_text("utf-8") for file in PAGES if file.name not in TUTORIALS)
    ran = 0
    with Postgres() as postgres, Mosquitto() as broker:
        text = text.replace("postgresql://solar@db.example.org/solar", postgres.url())
        text = text.replace("broker.example.org", f"127.0.0.1:{broker.port}")
        for words in commands(text):
            if words[0] not in NEED_HARDWARE and (long or not set(words) & SLOW):
                assert "example.org" not in " ".join(words)
                if words[0] in RUN_UNTIL_STOPPED:
                    words += ["--for", "10ms", "--port", 0]
                if words[0] == "init":
                    words += ["--config", f"new-{ran}.toml"]
                daq(*words)
                ran += 1
    for example in blocks("python", text):
        exec(example, {"__name__": __name__})
    for example in blocks("toml", page("diagnosis.md") + page("unattended.md")):
        Path("more.toml").write_text(Path("okayama.toml").read_text("utf-8") + example, "utf-8")
        assert load_station(Path("more.toml")).site.name == "Okayama"
    columns = {
        re.sub("^(roof|loop)_", "NAME_", name)
        for every in ("record", "day")
        for name in export("--every", every, "--channels", "air")
    }
    assert ran > 25
    assert [name for name in columns - {"air"} if f"`{name.replace('air_', 'CHANNEL_')}`" not in text] == []

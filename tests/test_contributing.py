"""The contributor's page adds a quantity, a sensor, a collector and a driver, each in at most two source files."""

import io
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
from pytest import approx

from tests.collectors.support import LOOP
from tests.support import DAQ, ROOT, write_station


def edit(file, old, new):
    text = Path(file).read_text("utf-8")
    assert text.count(old) == 1
    Path(file).write_text(text.replace(old, new), "utf-8")


def add_the_examples():
    for package in ("daq", "drivers"):
        shutil.copytree(ROOT / package, package)
    page = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    quantity, sensor, collector, driver = re.findall(r"```py\n(.*?)```", page, re.DOTALL)

    edit("daq/common/quantities.py", "_ALL = (", f"_ALL = ({quantity},")

    edit("daq/station/sensors.py", "SENSORS = {", f"{sensor}\nSENSORS = {{")
    edit("daq/station/sensors.py", "for kind in (", "for kind in (CupAnemometer, ")

    Path("daq/collectors/drain_back.py").write_text(collector, "utf-8")
    edit("daq/collectors/registry.py", "COLLECTORS:", "from .drain_back import DrainBackCollector\nCOLLECTORS:")
    edit("daq/collectors/registry.py", "for kind in (", "for kind in (DrainBackCollector, ")

    Path("drivers/number_files.py").write_text(driver, "utf-8")
    edit("drivers/common/registry.py", "_BUILT_IN = {", '_BUILT_IN = {"numbers": "drivers.number_files:NumberFiles",')


def edited_daq(*arguments):
    environment = os.environ | {"PYTHONPATH": str(Path.cwd())}
    done = subprocess.run([*DAQ, *arguments], env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_station_runs_with_the_four_examples():
    add_the_examples()
    inputs = {
        "rain": ("rainfall", 1.5),
        "wind": ("wind_speed", 8),
        "inlet": ("temperature", 1),
        "outlet": ("temperature", 2),
        "flow": ("flow", 6),
        "air": ("temp_air", -5),
        "poa": ("poa", 0),
    }
    channels = {}
    for name, (quantity, signal) in inputs.items():
        Path(f"{name}.txt").write_text(str(signal))
        channels[name] = {"quantity": quantity, "device": "files", "input": f"{name}.txt"}
    channels["wind"]["sensor"] = {"type": "cups", "metres_per_pulse": 0.75}
    write_station(
        site={"sample_interval": "100ms", "record_interval": "1s"},
        devices={"files": {"driver": "numbers"}},
        channels=channels,
        collectors={"roof": LOOP | {"type": "drain-back", "fluid": "water"}},
    )

    edited_daq("run", "--for", "1s")
    means = pd.read_csv(io.StringIO(edited_daq("export"))).mean(numeric_only=True)
    assert means.rain == 1.5
    assert means.wind == 6
    assert means.roof_power == approx(0.1 * 4215, rel=0.002)
    assert json.loads(edited_daq("status", "--json"))["channels"]["rain"]["unit"] == "mm"

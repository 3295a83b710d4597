"""Real measurements through simulator, driver, daemon, database and export."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from benchmarks.sites import fhw
from daq.common.clock import ManualClock
from daq.daemon.daemon import Daemon
from daq.simulation.demo import record_span
from daq.simulation.recording import Recording, read_recording
from daq.simulation.rig import Rig
from daq.simulation.world import SimulatedWorld
from daq.station.load import load_station
from drivers.simulators.dcon import DconModule
from tests.instant import PtyServer
from tests.support import CMP3, ROOT, Bench, at, bulk, daq, export, write_station


def test_a_clear_day_in_tucson_as_cmp3_millivolts_over_dcon(reference_data):
    ghi = pd.read_csv(reference_data / "irradiance/midc_tucson_20181018.txt")["Global Horiz (platform) [W/m^2]"]
    start = at("2018-10-18T00:00-07:00")
    clock = ManualClock(start - 60)
    recording = Recording(start + 60 * ghi.index.to_numpy(float), {"ghi": ghi.to_numpy()})
    module = DconModule({0: (0x00, lambda: recording("ghi", clock.now()) * 14.2 / 1000)}, model="4018")
    site = {"latitude": 32.22969, "longitude": -110.95534, "elevation": 786, "timezone": "America/Phoenix"}
    with PtyServer([module]) as bus:
        file = write_station(
            site=site | bulk(),
            devices={"adam": {"driver": "dcon", "port": bus.port, "baudrate": 38400, "timeout": "1s"}},
            channels={"ghi": {"device": "adam", "input": 0, "quantity": "ghi", "sensor": CMP3}},
        )
        with Daemon(load_station(file), clock) as daemon:
            for _ in ghi:
                clock.advance(60)
                daemon.run_due()
    day, rows = export("--every", "day", "--from", "2018-10-18").iloc[0], export("--stats")
    assert day.ghi_sum / 3.6 == approx(5.523, rel=0.002)
    assert rows.ghi.to_numpy() == approx(ghi.to_numpy(), abs=0.04)
    assert not rows.ghi_flags.any()
    assert np.corrcoef(rows.ghi, rows.ghi_clear)[0, 1] > 0.999
    assert day.ghi_clear_sum == approx(day.ghi_sum, rel=0.1)


@pytest.mark.long
def test_two_days_of_the_fhw_plant_over_modbus(reference_data):
    plant = pd.read_csv(reference_data / "collector/fhw_2017-05-01_02.csv", sep=";")
    columns = {
        "vf": ("flow", "m3/s"),
        "te_in": ("temperature", "K"),
        "te_out": ("temperature", "K"),
        "te_amb": ("temp_air", "K"),
        "rd_gti": ("poa", "W/m2"),
        "rd_dti": ("poa_diffuse", "W/m2"),
    }
    array = tomllib.loads(fhw(Path("station.toml")).read_text())["collectors"]["array"]
    ends = at("2017-04-30T23:01Z") + 60 * plant.index.to_numpy(float)  # the file stamps the starts
    recording = Recording(ends, {name: plant[name].to_numpy() for name in columns})
    Bench(
        "2017-04-30T23:00Z",
        {name: {"quantity": quantity, "raw_unit": unit} for name, (quantity, unit) in columns.items()},
        {name: lambda now, name=name: recording(name, now) for name in columns},
        bulk() | {"latitude": 47.047201, "longitude": 15.436428, "elevation": 344, "timezone": "UTC"},
        collectors={"array": array},
    ).run(2 * 86400)
    days = export("--every", "day", "--from", "2017-05-01")
    assert (days.array_q / 3.6).tolist() == approx([1059.4, 1582.9], rel=0.005)
    assert (days.rd_gti_sum / 3.6).tolist() == approx([5.383, 7.091], rel=0.002)
    assert days.array_q_predicted.tolist() == approx(days.array_q.tolist(), rel=0.25)


WITH_DEVICES = sorted(file for file in (ROOT / "config").glob("*.toml") if file.stem != "import")


@pytest.mark.parametrize("file", WITH_DEVICES, ids=lambda file: file.stem)
def test_every_example_runs_against_its_simulators(file):
    station = load_station(file)
    start, weather = station.calendar.parse("2026-06-21T09:00"), SimulatedWorld(station)
    with Rig(station, Path(), weather, ManualClock(start), ptys=False) as rig:
        record_span(rig, start, start + 7200, every=60)
    rows = export("--stats")
    assert len(rows) == 120
    for name in station.channels:
        assert rows[name].iloc[-1] == approx(weather(name, start + 7200), abs=2.5)
        assert not rows[f"{name}_flags"][1:].any()  # a counter's first reading gives no flow
    day = export("--every", "day").iloc[0]
    for name in station.collectors:
        assert day[f"{name}_q"] == approx(day[f"{name}_q_predicted"], rel=0.15)


def test_an_export_replays_on_any_date_with_its_gaps():
    bench = Bench("2026-06-21T12:00+03:00", {"x": "other"}, {"x": lambda now: now // 60 % 3 or math.nan}, bulk()).run(
        180
    )
    daq("export", "-o", "log.csv")
    recording = read_recording(Path("log.csv"), bench.station)
    later = at("2027-01-05T09:00Z")
    played = [recording("x", later + seconds) for seconds in (1, 60, 61, 150, 900)]
    assert played == approx([1, 1, 2, math.nan, math.nan], nan_ok=True)
    assert "Cannot replay" in daq("simulate", "--replay", "station.toml", status=2).stderr

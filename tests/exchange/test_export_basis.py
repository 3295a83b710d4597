"""A heater's backup heat and the basis of its Q, in exports by day and month."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import daq as package
from daq.collectors.basis import Basis
from tests.collectors.support import LOOP, LOOP_CHANNELS, import_minutes
from tests.support import HEATER, HEATER_CHANNELS, channels_of, daq, export, sql, write_station

WORDS = "lower-bound one-probe draws"


def heater_day(**further):
    channels = HEATER_CHANNELS | dict.fromkeys(further, "other")
    values = {"poa": 800, "tank": np.linspace(30, 40, 12), "air": 25} | further
    import_minutes("2026-06-21T10:00+03:00", 120, channels, values, step=10, collectors={"roof": HEATER})
    sql("UPDATE collector_days SET basis = ?, q_backup = 7.25", int(Basis.ONE_PROBE | Basis.DRAWS))


def test_the_two_columns_follow_the_collectors_others():
    channels = channels_of(**HEATER_CHANNELS | LOOP_CHANNELS)
    write_station(channels=channels, collectors={"roof": HEATER, "loop": LOOP})
    columns = ",".join(export("--every", "month"))
    assert "roof_efficiency_uncertainty,roof_q_backup,roof_q_basis,loop_q," in columns
    assert "loop_power_check_hours,loop_q_basis,poa_coverage" in columns


def test_every_format_has_them():
    heater_day()
    readers = {
        "a.csv": pd.read_csv,
        "a.xlsx": pd.read_excel,
        "a.parquet": pd.read_parquet,
        "a.jsonl": lambda file: pd.DataFrame([json.loads(Path(file).read_text())]),
        "a.dat": lambda file: pd.read_csv(file, skiprows=[0, 2, 3]),
    }
    for file, read in readers.items():
        daq("export", "--every", "day", "-o", file)
        assert read(file).roof_q_basis.tolist() == [WORDS], file
        assert read(file).roof_q_backup.tolist() == [7.25], file
    assert f";7,25;{WORDS};" in daq("export", "--every", "day", "--format", "csv-semicolon").stdout
    assert package.open_station().read(every="day").roof_q_basis.tolist() == [WORDS]

    daq("export", "--every", "day", "-o", "a.nc")
    with h5py.File("a.nc") as found:
        basis = found["roof_q_basis"]
        meanings = zip(basis.attrs["flag_meanings"].decode().split(), basis.attrs["flag_masks"], strict=True)
        assert [word for word, mask in meanings if basis[0] & mask] == WORDS.split()
        assert found["roof_q_backup"].attrs["units"] == b"MJ"


@pytest.mark.parametrize("name", ["roof_q_backup", "roof_q_basis"])
def test_a_channel_of_that_name_keeps_its_column(name):
    heater_day(**{name: 3})
    result = daq("export", "--every", "day")
    assert result.stdout.splitlines()[0].split(",").count(name) == 1
    assert f"Channel {name} takes the place" in result.stderr
    assert export("--every", "day")[name].tolist() == [3]
    assert name not in export("--every", "day", "--channels", "air")


def test_days_import_back():
    heater_day()
    daq("export", "--every", "day", "--stats", "-o", "days.csv")
    Path("station.db").unlink()
    daq("import", "days.csv", "--calibrated")
    assert export("--every", "day").tank.tolist() == [35]

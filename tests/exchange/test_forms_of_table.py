"""A known series in many shapes and units, and in near misses of them: the true values or a refusal, never others."""

import random
import re
from datetime import UTC, datetime, timedelta
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest

from drivers.common import units
from drivers.common.tables import columns
from drivers.common.tables.errors import TableError
from drivers.common.tables.reader import ReadOptions
from drivers.common.tables.whole_file import TableFile
from tests.exchange.sample_table import AIR, TIMES, ZONE, load, table, write_table_station
from tests.support import channels_of, export, write_station

START = datetime(2025, 6, 21, 8, tzinfo=UTC)
SCALES = {"°C": lambda c: c, "°F": lambda c: c * 1.8 + 32, "K": lambda c: c + 273.15}
UNIT_PLACES = ("brackets", "suffix", "row", "cells", "column", "preamble")
SHAPES = ("plain", "gains", "loses", "long", "long, sorted", "schedules")
NEAR_MISSES = ("swaps", "inserts", "untitled", "lacks", "split decimals", "changes unit")
DAMAGE = ("", "", "NULs", "odd cell", "cut", "blank lines")


def write_form(chance, shape, damage):
    """Write a file with a seeded series. Returns the name of its column, and its values in °C by Unix time in ms."""
    separator = "," if shape == "split decimals" else chance.choice(",;\t")
    mark = "," if shape == "split decimals" or (separator != "," and chance.random() < 0.5) else "."
    unit = chance.choice(list(SCALES))
    where = "brackets" if shape == "changes unit" else chance.choice(UNIT_PLACES)
    sign = chance.choice(["", "", "+", "+ "])
    count = chance.choice([12, 40])
    turn = chance.randrange(3, count - 3)
    truth = {START + timedelta(minutes=10 * n): round(chance.uniform(20, 30), 1) for n in range(count)}

    def block(value, unit=unit):
        """The titles, the units and the cells that stand for the temperature."""
        number = sign + f"{SCALES[unit](value):.2f}".replace(".", mark)
        title = {"brackets": f"Temp ({unit})", "suffix": f"Temp_{unit[-1]}"}.get(where, "Temp")
        if where == "column":
            return [title, "Unit"], ["", ""], [number, unit]
        return [title], [unit], [f"{number} {unit}" if where == "cells" else number]

    def header(before=(), after=(), unit=unit):
        titles, unit_cells, _ = block(0, unit)
        rows = [["time", *before, *titles, *after]]
        return rows + [["TS", *("%" for _ in before), *unit_cells, *("%" for _ in after)]] * (where == "row")

    rows = [[f"Temp  Air temperature ({unit})"]] * (where == "preamble")
    first = {"loses": ((), ["RH"]), "schedules": ((), ["RH"]), "swaps": ((), ["RH"]), "lacks": (["RH"], ())}
    rows += header(["sensor"]) if "long" in shape else header(*first.get(shape, ()))
    others = []
    for n, (time, value) in enumerate(truth.items()):
        stamp = f"{time:%Y-%m-%d %H:%M:%S}"
        cells = block(value)[2]
        is_late = n >= turn
        new_unit = "°F" if unit == "°C" else "°C"
        later = {"gains": ((), ["RH"]), "loses": (), "swaps": (["RH"],), "inserts": (["RH"],)}
        if n == turn and shape in (*later, "changes unit"):
            rows += header(*later[shape]) if shape in later else header(unit=new_unit)
        if damage == "odd cell" and n == 1:
            cells[0] = "2O"
        if "long" in shape:
            (rows if shape == "long" else others).append([stamp, "cellar", *block(5)[2]])
            cells = ["roof", *cells]
        elif shape == "schedules":
            rows.append([stamp, *("" for _ in cells), "55"])
        elif shape == "untitled" or (is_late and shape in ("swaps", "inserts")):
            cells = ["55", *cells]
        elif shape == "swaps" or shape == ("gains" if is_late else "loses"):
            cells = [*cells, "55"]
        elif is_late and shape == "changes unit":
            cells = block(value, new_unit)[2]
        if shape == "lacks" and is_late:
            cells = ["55", *cells]
        rows.append(["\0" * 30 * (damage == "NULs" and n == 2) + stamp, *cells])
    text = ("\n\n" if damage == "blank lines" else "\n").join(separator.join(row) for row in rows + others)
    text = text[: -chance.randint(1, 4)] if damage == "cut" else text + "\n"
    Path("form.csv").write_text(text, encoding="utf-8")
    name = "roof" if "long" in shape else block(0)[0][0]
    return name, {int(time.timestamp()) * 1000: value for time, value in truth.items()}


def read_form(name):
    file = TableFile(Path("form.csv"), ReadOptions(timezone=UTC))
    column = columns.find(file.shape.columns, name)
    to_celsius = units.conversion(column.unit or "°C", "°C")
    loaded = file.load([column], BytesIO(), now=2e9, zone_of_days=UTC)
    found = {
        time: value * to_celsius.gain + to_celsius.offset
        for rows in loaded.windows()
        for time, value in zip(rows.time_ms.tolist(), rows.values[:, 0].tolist(), strict=True)
        if not np.isnan(value)
    }
    return found, loaded.skipped.count


@pytest.mark.parametrize("seeds", [[*range(120), 139, 532], pytest.param(range(120, 2000), marks=pytest.mark.long)])
def test_a_mixture_of_forms_gives_the_true_values_or_a_refusal(seeds):
    faults = []
    for seed in seeds:
        chance = random.Random(seed)
        shape, damage = chance.choice(SHAPES + NEAR_MISSES), chance.choice(DAMAGE)
        name, truth = write_form(chance, shape, damage)
        try:
            found, reported = read_form(name)
        except TableError as error:
            if shape in SHAPES:
                faults.append((seed, shape, damage, str(error)))
            continue
        wrong = [value for time, value in found.items() if value != pytest.approx(truth.get(time), abs=0.01)]
        may_be_lost = (damage in ("odd cell", "cut")) + (reported if shape in NEAR_MISSES else 0)
        if wrong or len(found) < len(truth) - may_be_lost:
            faults.append((seed, shape, damage, len(found), wrong[:2]))
    assert not faults, "\n".join(map(str, faults))


def test_a_long_table_names_its_sensors_even_beyond_its_first_lines():
    write_table_station()
    early = "".join(f"sensor.cellar,5,{TIMES[0] - timedelta(minutes=n)}\n" for n in range(1100))
    content = f"entity_id,state,last_changed\n{early}" + "".join(
        f"sensor.air,{value},{time}\n" for time, value in zip(TIMES, AIR, strict=True)
    )
    assert '"sensor.cellar", "sensor.air"' in load(content, *ZONE, "--map", "state=air", status=2)
    both = ("--map", "sensor.air=air", "--map", "sensor.cellar=x")
    assert "one at a time" in load(content, *ZONE, *both, status=2)
    assert "lines: 1113 = 1 of header + 12 rows + 1100 of other sensors\n" in load(content, *ZONE)
    assert export().air.tolist() == AIR


def test_every_line_is_accounted_for():
    write_table_station()
    header, *rows = table().splitlines()
    said = load("\n".join(["Roof", header, *rows[:5], "", header, "restart", *rows[4:], ""]), *ZONE)
    assert re.search("lines: (.*)", said)[1] == (
        "18 = 3 of header + 12 rows + 1 blank + 1 with the time of another row + 1 skipped"
    )


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("time,air", "header has 2 cells"),
        ("time,air (lux),x", "--unit air=UNIT"),
        ("time,Tank_F,x", "may stand for °F"),
    ],
)
def test_a_doubt_stops_the_import_unless_the_user_insists(header, cause):
    write_table_station()
    said = load(table(header=header), *ZONE, "--map", "2=air", status=2)
    assert cause in said
    assert "--insist" in said
    load(table(header=header), *ZONE, "--map", "2=air", "--insist")
    assert export().air.tolist() == AIR


def test_a_channels_name_in_our_own_export_is_no_unit():
    write_station(channels=channels_of(temp_f="temperature"))
    load(table(header="time,temp_f,x"), *ZONE, "--calibrated")
    assert export().temp_f.tolist() == AIR


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("Solar (Btu/h/ft2)", "Btu/h/ft2"),
        ("PAR (µmol m-2 s-1)", "µmol m-2 s-1"),
        ("Air (°F, mean)", "°F"),
        ("Air deg F", "deg F"),
        ("Air/°F", "°F"),
        ("wind_mph", "mph"),
        ("flow_l_h", "l/h"),
        ("Air (in/out)", ""),
        ("Air (2 m)", ""),
        ("Date (m/d/y)", ""),
    ],
)
def test_the_unit_in_a_title(title, unit):
    assert columns.column_of(0, [title]).unit == unit

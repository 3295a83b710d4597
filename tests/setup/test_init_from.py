"""`daq init --from`, and the imports that follow it."""

import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner
from pytest import approx

from daq.cli.main import daq as command
from daq.station.calendar import zone_name
from tests.support import daq, export

SITE = ("--latitude", 30, "--longitude", 31.2)
PLANT = """Time,T_in,Ambient,RH,Flow,Relay
2024-06-13 12:00,313.15,300.15,0.4,0.0001,1
2024-06-13 12:10,315.15,300.15,0.5,0.0002,0
"""


def written():
    return tomllib.loads(Path("station.toml").read_text("utf-8"))


def log(text, name="log.csv"):
    Path(name).write_text(text, "utf-8")
    return name


def answered(monkeypatch, answers, *arguments):
    monkeypatch.setattr("daq.cli.questions.can_ask", lambda: True)
    result = CliRunner().invoke(command, ["init", *arguments], input="\n".join(answers) + "\n")
    assert result.exit_code == 0, result.output
    return result.output


def test_units_that_only_the_values_show_are_found_and_marked():
    daq("init", "--from", log(PLANT), *SITE, "--timezone", "Cairo")
    daq("import", "log.csv")
    row = export().dropna(subset="t_in").iloc[0]
    assert [row.t_in, row.temp_air, row.relative_humidity, row.flow, row.relay] == approx([40, 27, 40, 6, 1])
    assert written()["channels"]["relay"] == {"label": "Relay", "column": "Relay", "quantity": "other"}
    lines = Path("station.toml").read_text("utf-8").splitlines()
    assert all("guessed" in line for line in lines if line.startswith("unit ="))


@pytest.mark.parametrize(
    ("title", "cell"),
    [("GHI", 7.5), ("GHI (mV)", 12), ("Solar (W/m2)", -200), ("Air temp (°C)", 950), ("Flow", 4), ("Wind dir", 900)],
)
def test_a_quantity_that_the_values_do_not_bear_out_is_not_guessed(title, cell):
    daq("init", "--from", log(f"Time (UTC),{title}\n2024-06-13 10:00,{cell}\n2024-06-13 10:10,{cell}\n"), *SITE)
    assert [channel["quantity"] for channel in written()["channels"].values()] == ["other"]


def test_a_later_file_needs_no_option_and_another_loggers_is_not_read_by_them():
    first = log("Time,A,A,B (°C)\n13/06/2024 12:00,1,2,68\n13/06/2024 12:10,1,-5,68\n")
    options = "--timezone Cairo --file-timezone +02:00 --stamps start --missing -5 --map #3=second --unit b=degF"
    daq("init", "--from", first, *SITE, *options.split())
    daq("import", log("Time,B (°C),A,A\n01/07/2024 12:00,86,3,4\n01/07/2024 12:10,86,3,-5\n", "later.csv"))
    rows = export().dropna(subset="a")
    assert rows.time.tolist() == ["2024-07-01T13:10:00+03:00", "2024-07-01T13:20:00+03:00"]
    assert rows.b.tolist() == approx([30, 30])
    assert rows.second.dropna().tolist() == [4]
    other = log("Time,second\n2024-08-01 12:00,1\n2024-08-01 12:10,1\n", "other.csv")
    assert "which time zone" in daq("import", other, status=2).stderr


def test_a_sensor_of_a_long_table_can_be_chosen():
    rows = [f"roof,5{n}.5,2024-06-13T10:{n}0:00Z\nshed,2{n}.5,2024-06-13T10:{n}3:07Z\n" for n in range(6)]
    daq("init", "--from", log("entity_id,state,last_changed\n" + "".join(rows)), *SITE, "--map", "roof=tank")
    daq("import", "log.csv")
    assert export().tank.dropna().tolist() == [50.5, 51.5, 52.5, 53.5, 54.5, 55.5]


def test_labels_columns_and_import_keys_are_no_edit_of_meaning():
    daq("init", "--from", log(PLANT), *SITE, "--timezone", "UTC")
    daq("import", "log.csv")
    text = Path("station.toml").read_text("utf-8")
    log(text.replace('"Relay"', '"Pump"').replace("# stamps", "stamps"), "station.toml")
    assert "edited" not in daq("export").stderr


def test_without_a_terminal_it_names_the_options_that_it_needs():
    assert "--timezone" in daq("init", "--from", log(PLANT), *SITE, status=2).stderr
    assert "--latitude and --longitude" in daq("init", "--from", "log.csv", "--timezone", "UTC", status=2).stderr
    assert not Path("station.toml").exists()


def test_a_wrong_answer_is_asked_again(monkeypatch):
    said = answered(monkeypatch, ["Roof", "95", "north", "30", "31", "19", "Cayro", "Cairo"])
    assert 'Did you mean "Africa/Cairo"?' in said
    assert {"name": "Roof", "latitude": 30, "timezone": "Africa/Cairo"}.items() <= written()["station"].items()


def test_a_terminal_asks_for_what_the_file_does_not_say_and_takes_corrections(monkeypatch):
    file = log("Time,Flow\n05/06/2024 12:00,120\n05/06/2024 12:10,120\n")
    site = ["Roof", "30", "31", "", "cairo"]
    corrections = ["pump", "flow", "temp_air", "°C", "flow", "flow", "L/h", ""]
    answered(monkeypatch, ["Mars", "+02:00", "day", "dmy", *site, *corrections], "--from", file)
    daq("import", file)
    row = export().dropna(subset="flow").iloc[0]
    assert (row.time, row.flow) == ("2024-06-05T13:00:00+03:00", approx(2))


def test_a_city_finds_its_zone_and_an_offset_keeps_its_sign():
    found = [zone_name(text) for text in ("new york", "africa/cairo", "utc", "GMT+2")]
    assert found == ["America/New_York", "Africa/Cairo", "UTC", "GMT+2"]


def test_a_dry_run_needs_no_station_file():
    said = daq("import", log(PLANT), "--timezone", "+02:00", "--dry-run")
    assert "temp_air ← Ambient (in K" in said.stdout
    assert "daq init --from log.csv" in said.stderr
    assert [file.name for file in Path().iterdir()] == ["log.csv"]


def at(latitude, longitude, more=""):
    return f"--latitude {latitude} --longitude {longitude} {more}"


def case(file, options, kwh=None, means=None, highest=None, is_small=False):
    marks = () if is_small else pytest.mark.long
    return pytest.param(file, options, kwh or {}, means or {}, highest or {}, id=file.split("/")[1], marks=marks)


DTU = at(55.79064, 12.52505)
GRAZ = at(47.047201, 15.436428, "--stamps start")
TOKYO = at(35.69, 139.75, "--timezone Tokyo")
UNKNOWN = at(48, 9, "--timezone +01:00")
MJ_A_DAY = 1e6 / 86400  # W/m²

# The check values are those of the data's READMEs: irradiation in kWh/m², and means or maxima in the stored unit.
REAL_FILES = [
    case("irradiance/dtu_2016_05.csv.gz", DTU, {"ghi": 184.373}),
    case("irradiance/dtu_2025_03.csv.gz", DTU, {"ghi": 71.256}),
    case(
        "irradiance/midc_tucson_20181018.txt",
        at(32.22969, -110.95534),
        {"ghi": 5.641, "global_horiz": 5.523, "dni": 9.302},
    ),
    case("irradiance/nrel_golden_201903.csv", at(39.7423, -105.1785), {"ghi": 37.626}),
    case("irradiance/surfrad_slv16001.dat", "", {"ghi": 3.395, "dni": 8.541}),
    case("irradiance/surfrad_tbl17005.dat", "", {"ghi": 1.572, "dni": 0.049}),
    case("collector/fhw_2017-05-01_02.csv", GRAZ, {"ghi": 5.041 + 6.425, "poa": 5.383 + 7.091}),
    case("collector/fhw_2017-05.csv.gz", GRAZ, {"ghi": 162.38, "poa": 169.76}),
    case(
        "collector/condat_2020-06-16_25.csv.gz",
        at(45.12479, 1.23239, "--unit sf_power_calculation=kW"),
        {"ghi": 61.937, "poa": 70.953},
        {"sf_power_calculation": 184_059.5e3 / 240},
    ),
    case(
        "collector/small_plant_20180715.csv",
        UNKNOWN,
        highest={"temperatur_sensor_1": 92.5, "temperatur_sensor_2": 61.8, "temperatur_sensor_3": 74.9},
    ),
    *(case(f"collector/small_plant_{day}.csv", UNKNOWN) for day in (20171029, 20180325, 20180714, 20180716)),
    case("daily/knmi_debilt_2000_2019.txt.gz", at(52.1, 5.18, "--timezone UTC"), means={"ghi": 10.174 * MJ_A_DAY}),
    case("daily/jma_tokyo_2013_2023.csv", TOKYO, means={"ghi": 13.470 * MJ_A_DAY}),
    case("daily/jma_tokyo_raw_2020_2021.csv", TOKYO, means={"ghi": 13.435 * MJ_A_DAY}),
    case("daily/azmet_maricopa_2003_2020.wth", at(33.069, -111.97), means={"ghi": 20.596 * MJ_A_DAY}),
    case("daily/cairo_2009_2019.csv", at(30.05, 31.25, "--timezone +03:00"), means={"ghi": 21.144 * MJ_A_DAY}),
    case(
        "loggers/toa5_cr1000_greenland.dat",
        at(79.911, -24.083, "--timezone UTC"),
        means={"temperature_avg": 4.136, "shortwave_radiation_in_avg": 338.889},
    ),
    case(
        "loggers/toa5_cr1000x_nan.dat",
        at(55.6885, 12.5822, "--timezone UTC"),
        means={"asp_temp_l": 14.198, "ghi": 274.503},
    ),
    case("loggers/toa5_cr6_hourly.dat", UNKNOWN, means={"temp_air": 18.835}),
    case("loggers/toa5_cr1000_daily.dat", UNKNOWN, means={"airt_max": 18.542}, highest={"slrkw_max": 1.246}),
    case(
        "loggers/toa5_cr3000_tabs.dat",
        at(-33.6, 150.7, "--timezone +10:00"),
        means={"temp_air": 17.644, "netsw_avg": 133.879},
    ),
    case("loggers/hobo_ampm_temp_rh.csv", at(30, -82), means={"temp": 29.978}, is_small=True),
    case("loggers/hobo_ampm_short.csv", at(50, 14), means={"temp": 16.106}, is_small=True),
    case("loggers/hobo_24h_air.csv", at(40, -77), means={"temp_air": 17.793}),
    case("loggers/hobo_semicolon_decimal_comma.txt", UNKNOWN, means={"temp": 12.663}, is_small=True),
    case(
        "years/kenya_heater_2024.csv.gz",
        at(-1.17, 36.83, "--timezone Nairobi --map light=ghi"),
        {"ghi": 75.43},
        {"tank": 50.084},
    ),
    case(
        "years/desert_rock_2018.csv.gz",
        at(36.62373, -116.01947, "--timezone -08:00 --file-timezone UTC"),
        {"ghi": 2068.67},
    ),
    case(
        "years/qiqihar_2024.csv.gz",
        at(47.796, 124.485, "--timezone +08:00 --file-timezone UTC"),
        {"ghi": 1441.31},
        {"dni": 199.457, "temp_air": 4.791},
    ),
]


@pytest.mark.parametrize(("file", "options", "kwh", "means", "highest"), REAL_FILES)
def test_a_real_file_goes_from_nothing_to_a_report(reference_data, file, options, kwh, means, highest):
    daq("init", "--from", reference_data / file, *options.split())
    daq("import", reference_data / file)
    daq("report", "-o", "report.html")
    assert "</html>" in Path("report.html").read_text("utf-8")
    if not (kwh or means or highest):
        return
    rows = export("--stats", "--channels", ",".join({*kwh, *means, *highest}))
    for name, expected in kwh.items():
        assert (rows[name].clip(lower=0) * rows.duration).sum() / 3.6e6 == approx(expected, rel=0.002, abs=0.001)
    assert {name: rows[name].mean() for name in means} == approx(means, rel=0.002)
    assert {name: rows[name].max() for name in highest} == approx(highest)


def test_a_station_is_made_from_another_stations_export():
    rows = "2025-03-01T10:00Z,20,50,600\n2025-03-01T10:10Z,21,49,610\n"
    Path("a.csv").write_text(f"time,air,solar_zenith,ghi_clear\n{rows}")
    daq("init", "--from", "a.csv", "--latitude", 30, "--longitude", 0)
    daq("import", "a.csv")
    assert export().temp_air.tolist() == [20, 21]

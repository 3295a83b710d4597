"""The figures' numbers, against the files that were imported."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

from daq.cli.plotting import plot as command
from daq.station.load import load_station
from daq.store.source import open_source
from daq.views.figures.chart import BY_RECORD, Chart, Choices, picture
from daq.views.figures.kinds import KINDS
from daq.views.figures.period import Period
from tests.support import channels_of, daq, write_station

SUNNY_DAY = ("--from", "2017-05-28")
WHOLE_DAY = 1296  # minutes, which is 90 %


def numbers(station, kind, *options):
    daq("plot", kind, "--config", station, *options, "-o", "figure.svg", "--csv", "figure.csv")
    return pd.read_csv("figure.csv")


@pytest.fixture(scope="module")
def may(reference_data):
    rows = pd.read_csv(reference_data / "collector/fhw_2017-05.csv.gz", sep=None, engine="python", index_col=0)
    return rows.set_index(pd.to_datetime(rows.index))


def test_the_command_offers_and_describes_every_kind():
    assert list(command.params[0].type.choices) == list(KINDS)
    assert re.findall(r"^ *(\w+)  +[A-Z]", command.help, re.MULTILINE) == list(KINDS)


def test_a_day_has_the_files_hours_and_el_adawis_error(graz, may):
    drawn = numbers(graz, "day", *SUNNY_DAY, "--every", "1h", "--model", "hottel").set_index("time")
    noon = drawn.loc["2017-05-28T11:00:00+00:00"]
    assert noon.measured == approx(may.rd_ghi["2017-05-28 10:00":"2017-05-28 10:59"].mean(), abs=0.01)
    assert noon.hottel_error_percent == approx(100 * abs(noon.measured / noon.hottel - 1), abs=0.01)
    assert drawn.index.str.startswith("2017-05-28").all()


def test_a_gap_in_the_temperatures_stays_a_gap(graz, may):
    drawn = numbers(graz, "temperatures", "--from", "2017-05-14", "--to", "2017-05-16", "--every", "day")
    days = may.te_amb["2017-05-14":"2017-05-16"].resample("D")
    air = days.mean().where(days.count() >= WHOLE_DAY) - 273.15
    assert air.isna().any()
    assert drawn.te_amb.tolist() == approx(air.tolist(), abs=0.01, nan_ok=True)


def temperatures_by_record(file, *channels):
    station = load_station(file)
    with open_source(station) as source:
        period = Period(source, station, -math.inf, math.inf)
        chart = KINDS["temperatures"].make(period, Choices(channels, every=BY_RECORD))
    figure = Figure()
    chart.draw(figure)
    return chart, figure


def station_with(step, **columns):
    file = write_station(site={"timezone": "UTC"}, channels=channels_of(**dict.fromkeys(columns, "temperature")))
    rows = pd.DataFrame(columns)
    rows.index = pd.date_range("2026-01-01", periods=len(rows) + 1, freq=step, tz="UTC", name="time")[1:]
    rows.to_csv("log.csv")
    daq("import", "log.csv")
    return file


@pytest.mark.parametrize("days", [1, 20], ids=["line", "band"])
def test_a_reading_between_two_gaps_is_a_dot(days):
    tank = np.full(days * 1440, np.nan)
    tank[:100], tank[700] = 30, 38
    _, figure = temperatures_by_record(station_with("1min", tank=tank, room=np.full(len(tank), 20)), "tank")
    dotted = [line for line in figure.axes[0].lines if line.get_marker() == "o"]
    marked = [line.get_ydata()[... if line.get_markevery() is None else line.get_markevery()] for line in dotted]
    assert set(np.concatenate(marked)) == {38}


def test_records_of_three_hours_are_drawn_as_they_are():
    tank = [30, 29, 33, 41, 48, 47, 44, 40]
    assert numbers(station_with("3h", tank=tank), "temperatures", "--every", "record").tank.tolist() == tank


def test_more_channels_than_kinds_of_line_get_no_legend():
    chart, figure = temperatures_by_record(station_with("1h", **{f"t{n}": np.arange(24) + n for n in range(29)}))
    assert not figure.legends
    assert "29 channels are too many to tell apart" in chart.caption


def test_two_stations_share_the_scales_of_like_axes():
    drawn = []

    def up_to(top):
        def draw(figure):
            drawn.append(figure.add_subplot(xlabel="Predicted", ylabel="Measured", xlim=(0, top), ylim=(0, 2 * top)))

        return Chart("dots", "", {}, draw)

    picture([up_to(900), up_to(1100)], "svg", titles=["a", "b"])
    assert [(axes.get_xlim(), axes.get_ylim()) for axes in drawn] == [((0, 1100), (0, 2200))] * 2


def test_a_month_of_minutes_is_a_band_that_keeps_the_peaks_and_the_gaps(graz, may):
    chart, figure = temperatures_by_record(graz, "te_out")
    outlines = [path.vertices[:, 1] for path in figure.axes[0].collections[0].get_paths()]
    drawn = np.concatenate(outlines)
    assert "A band spans the lowest and the highest of each 45 of them." in chart.caption
    assert [drawn.min(), drawn.max()] == approx([may.te_out.min() - 273.15, may.te_out.max() - 273.15], abs=0.01)
    assert len(outlines) == 3  # the file lacks two days


@pytest.mark.long
def test_the_numbers_behind_a_band_have_every_minute(graz, may):
    drawn = numbers(graz, "temperatures", "--every", "record", "--from", "2017-05-01", "--to", "2017-05-30")
    in_file = may.te_out["2017-05-01":"2017-05-30"] - 273.15
    assert drawn.te_out.tolist() == approx(in_file.tolist(), abs=0.01, nan_ok=True)


@pytest.mark.long
def test_of_very_many_dots_some_are_drawn_and_all_are_written(graz):
    models = [f"--model={name}" for name in ("adaptive", "ineichen", "hottel", "el-adawi")]
    call = ("plot", "residuals", "--config", graz, "--every", "record", "--all", *models, "--csv", "figure.csv")
    caption = daq(*call).stderr
    written = pd.read_csv("figure.csv")
    assert f"Of the {len(written)} points, one in 2 is drawn." in caption
    assert written.hottel_residual.tolist() == approx((written.hottel - written.measured).tolist(), abs=0.01)


@pytest.mark.long
def test_a_month_has_the_mean_and_extremes_of_the_files_days(graz, may):
    drawn = numbers(graz, "monthly", "--config", graz)
    days = (may.rd_gti.clip(lower=0).resample("D").sum(min_count=WHOLE_DAY) * 60e-6).dropna()
    assert len(drawn) == 2
    for key in ("mean", "max", "min"):
        assert drawn[f"rd_gti_{key}"][1] == approx(days.agg(key), abs=0.01)
    assert drawn.array_q_mean[0] == approx(35097.6 * 3.6 / 29, abs=1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "x", "y"), [("heat", "irradiation", "q"), ("efficiency", "reduced_temperature", "efficiency")]
)
def test_a_fitted_line_meets_the_normal_equations(graz, kind, x, y):
    drawn = numbers(graz, kind)
    residual = (drawn[y] - drawn.fitted) / drawn[y].mean()
    assert [residual.mean(), np.average(residual, weights=drawn[x])] == approx([0, 0], abs=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"fraction"}))
def test_every_kind_is_drawn_in_every_format(graz, kind):
    for form, start in {"png": b"\x89PNG", "pdf": b"%PDF"}.items():
        daq("plot", kind, "--config", graz, "--from", "2017-05-26", "--to", "2017-05-28", "-o", f"figure.{form}")
        assert Path(f"figure.{form}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        ("day -o day.jpg", ".png, .svg or .pdf"),
        ("day --model hotel", "hottel"),
        ("day --channels te_in", "cannot predict"),
        ("temperatures --channels te_inn", "te_in"),
        ("temperatures --every 7min", "divide a day"),
        ("monthly --model hottel", "no use for --model"),
        ("heat --collector arry", "array"),
    ],
)
def test_a_bad_call_names_its_cure_and_writes_nothing(graz, call, cure):
    assert cure in daq("plot", *call.split(), "--config", graz, *SUNNY_DAY, status=2).stderr
    assert not list(Path().glob("*.png"))


@pytest.mark.long
def test_the_fit_draws_the_tables_months():
    months = pd.period_range("2020-01", "2021-12", freq="M")
    summer = 1 - np.cos(2 * np.pi * (months.month - 0.5) / 12)
    table = {"month": months, "irradiation": 11 + 8 * summer, "temp_max": 18 + 9 * summer, "temp_min": 9 + 6 * summer}
    pd.DataFrame(table).to_csv("months.csv", index=False)
    fit = ("fit", "radiation", "--table", "months.csv", "--latitude", 30, "--test-from", 2021)
    daq(*fit, "--plot", "fit.svg", "--csv", "fit.csv", "--model", "allen")
    drawn = pd.read_csv("fit.csv")
    assert drawn.measured.tolist() == approx(list(table["irradiation"]))
    assert drawn.allen.tolist() == approx(list(table["irradiation"]), rel=0.1)
    assert drawn.period.tolist() == ["train"] * 12 + ["test"] * 12

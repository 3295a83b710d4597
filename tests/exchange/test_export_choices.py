"""Any step, a month or year as the span, computed columns by name, and months whose columns can be compared."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import daq as package
from tests.history.rig import Q, configure, day_rows, import_rows
from tests.support import daq, export


@pytest.fixture
def rows():
    """Ten-minute records from 29 March, with Berlin's short day, and without the morning of the 31st."""
    configure({"timezone": "Europe/Berlin"})
    rows = day_rows("2025-03-29", 4)
    rows = rows.drop(rows["2025-03-31T00:00Z":"2025-03-31T11:00Z"].index)
    import_rows(rows)
    return rows


@pytest.mark.parametrize("step", ["30min", "3h"])
def test_steps_follow_the_local_clock_and_are_the_means_of_their_records(rows, step):
    found = export("--every", step, "--from", "2025-03-30", "--to", "2025-03-30")
    clock = rows.index.tz_convert("Europe/Berlin").tz_localize(None)
    ends = clock.ceil(step)
    ends = ends.where(ends != "2025-03-30 02:00", pd.Timestamp("2025-03-30 03:00"))  # the clock skips that hour
    expected = rows.sun.groupby(ends).mean()["2025-03-30 00:01":"2025-03-31 00:00"]
    assert found.time.str[11:16].tolist() == expected.index.strftime("%H:%M").tolist()
    assert found.sun.tolist() == approx(expected.tolist(), abs=1e-5)


def test_a_month_or_year_is_taken_whole_and_python_takes_the_same(rows):
    assert export("--every", "1d", "--from", "2025-04").time.tolist() == ["2025-04-01", "2025-04-02"]
    assert export("--every", "day", "--from", "2025", "--to", "2025-03").time.iloc[-1] == "2025-03-31"
    table = package.open_station().read("2025-04", "2025", every="12h", channels=["ghi_clear"])
    assert table.shape == (3, 1)
    assert "divides a day" in daq("export", "--every", "7min", status=2).stderr


def test_computed_columns_are_chosen_by_name(rows):
    days = export("--every", "day", "--channels", "roof_q,air,air_max")
    assert list(days) == ["time", "roof_q", "air", "air_max"]
    assert (days.roof_q[0], days.air_max[0]) == approx((Q, 20 + 23 / 10), rel=0.01)
    assert "no such column" in daq("export", "--channels", "roof_q", status=2).stderr


def test_a_months_columns_have_the_same_gaps(rows):
    month = export("--every", "month").iloc[0]
    days = export("--every", "day", "--to", "2025-03")
    assert month.sun_sum / month.g0 == approx(month.clearness_index, rel=1e-5)
    assert month.sun_sum / month.ghi_clear_sum == approx(month.clear_sky_index, rel=1e-5)
    assert np.isnan(days.clearness_index[2])
    assert month.clearness_index == approx(days.clearness_index.mean(), rel=0.02)


def test_a_workbooks_headings_show_their_units_and_keep_their_names(rows):
    daq("export", "--every", "day", "-o", "a.xlsx")
    looks = {cell.value: cell.number_format for cell in openpyxl.load_workbook("a.xlsx")["data"][1]}
    assert (looks["air"], looks["roof_q"]) == ('@" (°C)"', '@" (MJ)"')
    assert "roof_q" in pd.read_excel("a.xlsx")

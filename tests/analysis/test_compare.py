"""`daq compare`."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from benchmarks import sites
from daq.analysis.compare import FROM_PEAK, Comparison, Steps
from tests.support import daq, export


def test_compare_ranks_the_models_and_agrees_with_pandas(reference_data):
    sites.imported(Path("station.toml"), sites.SITES["Lyngby, May 2016"])
    clear = json.loads(daq("compare", "--from", "2016-05-11", "--json").stdout)
    scores = {entry["model"]: entry for entry in clear["models"]}
    assert clear["models"][0]["model"] == "adaptive"
    assert clear["models"][-1]["model"] == "extraterrestrial"
    assert scores["hottel"]["rmse_percent"] == approx(11.2, abs=0.5)
    assert scores["el-adawi-peak"]["misfit_median"] < 16
    rows = export("--to", "2016-05-09").query("ghi_clear > 0").dropna(subset="sun")
    days = rows.groupby(rows.time.str[:10])[["sun", "ghi_clear"]].mean()
    found = json.loads(daq("compare", "--all", "--every", "day", "--to", "2016-05-09", "--json").stdout)
    assert [day["measured"] for day in found["periods"]] == approx(days.sun.tolist(), rel=0.002)
    adaptive = next(entry for entry in found["models"] if entry["model"] == "adaptive")
    assert adaptive["count"] == 9
    assert adaptive["mbe"] == approx((days.ghi_clear - days.sun).mean(), rel=0.002)
    shown = daq("compare", "--every", "month").stdout
    for word in ("RMSE", "MAPE", "2016-05", "optical_thickness"):
        assert word in shown
    assert "2016-05-01 to" in daq("compare", "--from", "2020-01-01", status=2).stderr


@pytest.mark.filterwarnings("error")
def test_the_misfit_leaves_out_without_a_warning_a_step_in_which_the_curve_is_all_but_zero():
    time = np.array([60, 120, 180])
    steps = Steps(
        time, time - 30, np.ones(3, bool), np.array([5.0, 110, 130]), {FROM_PEAK: np.array([1e-310, 100, 100])}
    )
    comparison = Comparison(None, 0, 180, step=60, models=(FROM_PEAK,), optical_thickness=0.6, pieces=lambda: [steps])
    [(_, scores)] = comparison.ranking()
    assert scores["misfit_median"] == approx(20)
    assert scores["misfit_within_16"] == 50


def test_a_period_that_several_pieces_share_has_one_mean():
    def piece(*minutes):
        time = 60 * np.array(minutes, int)
        return Steps(time, time - 30, np.ones(len(time), bool), time / 60, {"hottel": time / 6})

    pieces = [piece(1, 2, 4), piece(), piece(5), piece(6, 7)]
    comparison = Comparison(None, 0, 540, step=60, models=("hottel",), optical_thickness=0.6, pieces=lambda: pieces)
    means = comparison.by(np.array([0, 180, 360, 540])).steps(["hottel"])
    assert means.time.tolist() == [180, 360, 540]
    assert means.measured.tolist() == [1.5, 5, 7]
    assert means.models["hottel"].tolist() == [15, 50, 70]

"""Series in memory, and how they are added up. The expected values are worked out by hand."""

import doctest
from math import nan

import numpy as np
import pytest
from pytest import approx

from daq.common import aggregate, series
from daq.common.aggregate import Aggregate
from daq.common.flags import Flag
from daq.common.series import Readings, Table


def table(time, duration, **fields):
    """Make a table of the one series "x"."""
    columns = {("x", field): np.array(values, float) for field, values in fields.items()}
    return Table(np.array(time), np.array(duration), columns)


def added_up(records, edges, spans=None):
    total = Aggregate(np.array(edges))
    for start, end in spans or [(edges[0], edges[-1])]:
        covering = (records.time > start) & (records.start < end)
        columns = {name: column[covering] for name, column in records.columns.items()}
        total.add(Table(records.time[covering], records.duration[covering], columns), start, end, "x")
    return total


@pytest.mark.parametrize("module", [series, aggregate])
def test_the_examples_in_the_docstrings_hold(module):
    result = doctest.testmod(module)
    assert result.attempted > 0
    assert result.failed == 0


def test_a_sample_holds_for_one_interval_unless_it_is_rejected():
    readings = Readings(
        time_ms=np.array([1000, 5000]),
        interval_ms=np.array([1000, 1000]),
        raw=np.zeros(2),
        value=np.array([7.0, 8.0]),
        flags=np.array([0, Flag.REJECTED]),
        cold_junction=np.zeros(2),
        origin=np.full(2, None),
        counted_ms=np.zeros(2, np.int64),
    )
    found = readings.at(np.array([999, 1000, 1999, 2000, 5000]))
    assert found.tolist() == approx([nan, 7, 7, nan, nan], nan_ok=True)


def test_where_records_overlap_the_shorter_counts():
    total = added_up(table([60, 600], [60, 600], value=[100, 10]), [0, 600])
    assert total.seconds.tolist() == [600]
    assert total.mean.tolist() == [19]


def test_a_record_counts_only_for_the_time_that_it_covers():
    total = added_up(table([60, 120], [60, 60], value=[10, 100], covered=[nan, 12]), [0, 120])
    assert total.seconds.tolist() == [72]
    assert total.mean.tolist() == [25]


def test_a_row_without_a_value_takes_it_from_the_records_that_overlap_it():
    records = table([60, 120, 120, 180], [60, 60, 120, 60], value=[10, 30, nan, nan])
    assert records.on_rows("x", np.array([2, 3])).tolist() == approx([20, nan], nan_ok=True)


def test_rows_are_matched_by_time_and_duration():
    joined = table([60, 120], [60, 60], value=[1, 2]).with_rows(table([120, 120, 180], [60, 120, 60]))
    assert joined.time.tolist() == [60, 120, 120, 180]
    assert joined.duration.tolist() == [60, 60, 120, 60]
    assert joined.get("x").tolist() == approx([1, 2, nan, nan], nan_ok=True)


def test_negative_night_readings_count_in_the_mean_but_not_in_the_irradiation():
    total = added_up(table([1000, 2000], [1000, 1000], value=[-4, 500]), [0, 2000])
    assert total.mean.tolist() == [248]
    assert total.irradiation.tolist() == [0.5]


@pytest.mark.parametrize("spans", [[(0, 120)], [(0, 90), (90, 120)]], ids=["at once", "cut inside a record"])
def test_the_statistics_of_a_period_are_those_of_its_samples(spans):
    samples = 1e8 + np.array([[1, 3], [6, 10]])
    records = table(
        [60, 120],
        [60, 60],
        value=samples.mean(axis=1),
        minimum=samples.min(axis=1),
        maximum=samples.max(axis=1),
        std=samples.std(axis=1),
        count=[2, 2],
        flags=[Flag.RARE, Flag.STEP],
    )
    stats = added_up(records, [0, 120], spans).stats()
    assert stats["minimum"].tolist() == [samples.min()]
    assert stats["maximum"].tolist() == [samples.max()]
    assert stats["std"].tolist() == approx([samples.std()])
    assert stats["count"].tolist() == [4]
    assert stats["flags"].tolist() == [Flag.RARE | Flag.STEP]


def test_a_period_is_rejected_only_if_all_of_it_is():
    masked = Flag.REJECTED | Flag.MASKED
    records = table([60, 120, 180], [60, 60, 60], value=[5, nan, nan], std=[0, nan, nan], flags=[0, masked, masked])
    assert added_up(records, [0, 120, 180]).stats()["flags"].tolist() == [Flag.MASKED, masked]


@pytest.mark.parametrize("spans", [[(0, 180)], [(0, 60), (60, 180)], [(0, 60), (60, 120), (120, 180)]])
@pytest.mark.parametrize(("first", "count", "maximum"), [(1, 3, 3), (nan, 3, 50)])
def test_a_long_record_counts_only_if_it_fills_a_gap_wherever_the_chunks_end(spans, first, count, maximum):
    records = table([60, 120, 180, 180], [60, 60, 60, 180], value=[first, 2, 3, 50], std=[nan] * 4)
    stats = added_up(records, [0, 180], spans).stats()
    assert (stats["count"], stats["maximum"]) == (count, maximum)

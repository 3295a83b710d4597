"""Records of several channels that are made at once."""

import statistics

import numpy as np
import pytest

from daq.common.flags import Flag
from daq.common.series import Readings
from daq.pipeline.summarise import summarise_all

EDGES = np.array([0, 60, 120, 180])


def sampled(seconds, values):
    size = len(seconds)
    return Readings(
        time_ms=seconds * 1000,
        interval_ms=np.full(size, 1000),
        raw=values,
        value=values,
        flags=np.where(values < 0, Flag.REJECTED, 0),
        cold_junction=np.full(size, np.nan),
        origin=np.full(size, None, object),
        counted_ms=np.zeros(size, np.int64),
    )


def test_each_of_many_channels_gets_the_records_of_its_own_samples():
    random = np.random.default_rng(0)
    always = np.arange(1, 181)
    with_a_gap = always[(always <= 60) | (always > 150)]
    times = {f"c{number}": with_a_gap if number % 3 else always for number in range(70)}
    by_channel = {name: sampled(seconds, random.normal(10, 5, len(seconds))) for name, seconds in times.items()}
    by_channel["vane"] = sampled(always, np.tile([350.0, 20.0], 90))

    made = summarise_all(by_channel, EDGES, lambda name: name == "vane")

    assert made.pop("vane").value == pytest.approx([5, 5, 5])
    assert list(made) == list(times)
    for name, records in made.items():
        assert records.time.tolist() == ([60, 120, 180] if times[name] is always else [60, 180])
        for row, end in enumerate(records.time):
            samples = zip(times[name], by_channel[name].value.tolist(), strict=True)
            used = [value for second, value in samples if end - 60 < second <= end and value >= 0]
            found = [field[row] for field in (records.value, records.std, records.minimum, records.count)]
            assert found == pytest.approx([statistics.fmean(used), statistics.pstdev(used), min(used), len(used)])

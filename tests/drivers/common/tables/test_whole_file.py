"""A finished file's rows, in order of time."""

import random
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from drivers.common.tables import columns
from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.reader import ReadOptions
from drivers.common.tables.whole_file import TableFile
from tests.support import at

NOW = at("2026-06-01T00:00Z")


class Found(NamedTuple):
    times: list
    values: np.ndarray
    skipped_lines: list
    windows: int


def read(content, name="x", **options):
    Path("file").write_text(content)
    file = TableFile(Path("file"), ReadOptions(**options))
    with TemporaryFile() as scratch:
        table = file.load([columns.find(file.shape.columns, name)], scratch, NOW, UTC)
        windows = list(table.windows())
    return Found(
        times=[time_ms / 1000 for window in windows for time_ms in window.time_ms.tolist()],
        values=np.concatenate([window.values[:, 0] for window in windows]),
        skipped_lines=[skipped.line for skipped in table.skipped.examples],
        windows=len(windows),
    )


def test_a_shuffled_file_of_many_blocks_gives_each_row_once_and_in_order():
    seconds = list(range(40_000))
    shuffled = random.Random(1).sample(seconds, len(seconds))
    found = read(
        "time,x\n" + "".join(f"2026-01-01T{n // 3600:02}:{n // 60 % 60:02}:{n % 60:02}Z,{n}\n" for n in shuffled)
    )
    assert found.windows > 1
    assert_array_equal(found.values, seconds)
    assert_array_equal(found.times, [at("2026-01-01T00:00Z") + n for n in seconds])


def test_a_repeated_row_fills_a_gap_and_one_that_differs_is_skipped():
    found = read("time,x\n2026-01-01T10:00Z,\n2026-01-01T10:01Z,2\n2026-01-01T10:00Z,1\n2026-01-01T10:01Z,3\n")
    assert found.values.tolist() == [1, 2]
    assert found.skipped_lines == [5]


def test_a_lone_date_far_in_the_future_is_damaged():
    found = read("time,x\n2026-01-01T10:00Z,1\n2086-01-01T10:01Z,2\n2026-01-01T10:02Z,3\n")
    assert found.skipped_lines == [3]


@pytest.mark.parametrize(("title", "value"), [('"TOA5","roof"\n', np.nan), ("", 7999)])
def test_7999_is_a_code_only_in_a_campbell_file(title, value):
    found = read(f"{title}TIMESTAMP,x\n2026-01-01 10:00,7999\n2026-01-01 10:01,-7999\n", timezone=UTC)
    assert_array_equal(found.values, [value, np.nan])


def test_what_surfrad_flags_as_bad_is_missing():
    rows = [f" 2016 1 1 1 0 {minute} 0.0 91.6 5.5 {flag}" + " 1.0 0" * 19 for minute, flag in enumerate([0, 1, 2])]
    found = read("\n".join([" Alamosa", "   37.70  105.92 2317 m version 1", *rows]), "ghi")
    assert_array_equal(found.values, [5.5, np.nan, 5.5])


def test_an_error_says_which_setting_cures_it_and_leaves_the_wording_to_the_caller():
    with pytest.raises(TableError) as raised:
        read("time,x\n04/03/2026 10:00,1\n", timezone=UTC)
    assert str(raised.value) == "Nothing in it shows which is the day in 04/03/2026."
    assert raised.value.cure == Cure.GIVE_DATE_ORDER
    assert raised.value.choices == ["dmy", "mdy"]

from dataclasses import dataclass
from typing import Annotated

import pytest

from drivers.common import schema


@dataclass(frozen=True, kw_only=True)
class Probe:
    depth: Annotated[float, schema.number(0, 2, "m")]


@dataclass(frozen=True, kw_only=True)
class Tank:
    name: str
    probes: Annotated[tuple[Probe, ...], schema.list_of(schema.table(Probe))] = ()


def error_of(table):
    with pytest.raises(schema.SettingsError) as caught:
        schema.read(Tank, table)
    return caught.value


def test_each_problem_carries_its_whole_key():
    error = error_of({"probes": [{"depth": 1}, {"depth": 3}]})
    assert error.problems == [
        schema.Problem("probes[1].depth", "must be from 0 to 2 m; found 3."),
        schema.Problem("name", "is missing, and has no default. Add it."),
    ]


def test_a_misspelt_key_is_not_also_missing():
    assert error_of({"nmae": "roof"}).problems == [schema.Problem("nmae", 'unknown key. Did you mean "name"?')]


def test_the_sound_keys_still_make_an_object():
    assert error_of({"name": "roof", "probes": 3}).partial == Tank(name="roof")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("250ms", 0.25), (7, 7), ("1.5 s", 1.5), ("2m", 120), ("10min", 600), ("2 hours", 7200), ("3d", 259_200)],
)
def test_durations(text, seconds):
    assert schema.duration()(text) == seconds


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.5, "0.5s"), (90, "90s"), (5400, "90min"), (7200, "2h"), (86400, "1d")]
)
def test_a_duration_is_spelt_in_the_largest_unit_that_divides_it(seconds, text):
    assert schema.spell_duration(seconds) == text

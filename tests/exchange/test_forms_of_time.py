"""A known series in mixtures of the ways to write time. Each gives the true times or a refusal, never others."""

import random
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from tempfile import TemporaryFile
from zoneinfo import ZoneInfo

import pytest

from drivers.common.tables import columns
from drivers.common.tables.errors import TableError
from drivers.common.tables.reader import ReadOptions
from drivers.common.tables.whole_file import TableFile
from tests.support import at

ZONE = timezone(timedelta(hours=2), "CEST")
HALVES = [
    *("{} AM|{} PM", "{}a|{}p", "{} a. m.|{} p. m.", "{} dop.|{} odp.", "{} π.μ.|{} μ.μ.", "{} ص|{} م"),
    *("上午{}|下午{}", "午前 {}|午後 {}", "오전 {}|오후 {}"),
]
DATES = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%m/%d/%Y",
    "%d %b %Y",
    "%a, %d %B %Y",
    "%Y%m%d",
    "%Y. %m. %d.",
    "%Y年%m月%d日",
    "%d%b%Y",
]


def form(pattern):
    return lambda time: time.strftime(pattern)


def with_half(halves):
    return lambda time: halves.split("|")[time.hour // 12].format(f"{time:%I:%M:%S}")


CLOCKS = [
    *map(form, ["%H:%M", "%H:%M:%S.000", "%H.%M.%S", "%Hh%M", "%H:%M %Z", "%H:%M:%S%z", "%H時%M分", "%H-%M-%S"]),
    *map(form, ["%H.%M", "%H%M", "%H%M%S", "%H%M %Z"]),
    lambda time: f"{time.hour}:{time.minute}:{time.second}",
    *map(with_half, HALVES),
]
NEAR_MISSES = [  # columns that follow a date's
    ("Time", form("%I:%M")),
    ("Time", lambda time: f"{time.hour + time.minute / 60:.3f}"),
    ("Time", lambda time: f"{time.hour + time.minute / 60:g}"),
    ("Time", lambda time: f"{time.hour + time.minute / 100:g}"),
    ("Time", lambda time: f"{time.hour / 24 + time.minute / 1440:.6f}"),
    ("Time", lambda time: str(time.hour * 100 + time.minute)),
    ("Time", lambda time: str(time.hour * 60 + time.minute)),
    ("Time", lambda time: str(time.hour * 3600 + time.minute * 60)),
    ("Time", lambda time: str(time.hour)),
    ("Saat", form("%H%M")),
    ("Time", form("%I:%M xx")),
]
WHOLE_STAMPS = [  # with their titles, and how many of their columns the user names
    ("time", form("%Y%m%d:%H%M"), 0),
    ("time", form("%Y%m%d%H:%M"), 0),
    ("time", form("%a %b %d %H:%M:%S %Y"), 0),
    ("time", form("%a %b %d %H:%M:%S %Z %Y"), 0),
    ("time", form("%d/%b/%Y:%H:%M:%S %z"), 0),
    ("time", form("%Y-%m-%d_%H-%M-%S"), 0),
    ("time", lambda time: f"{time - timedelta(minutes=5):%Y-%m-%dT%H:%M}/{time:%Y-%m-%dT%H:%M}", 0),
    ("time", lambda time: f"{time.timestamp():.0f}", 0),
    ("time", lambda time: f"{time.timestamp():.0f}000000000", 0),
    ("Date;Time;AM/PM", form("%Y-%m-%d;%I:%M;%p"), 0),
    ("Date;Time;AM/PM", form("%Y-%m-%d;%H:%M;%p"), 0),
    ("AM/PM;Date;Time", lambda time: f"{'AP'[time.hour // 12]};{time:%Y-%m-%d;%I:%M}", 0),
    ("Date;Half;Time", form("%Y-%m-%d;%p;%I:%M"), 0),
    ("Time;Half", form("%Y-%m-%d %I:%M;%p"), 0),
    ("Date;Hour;Minute;Half", form("%Y-%m-%d;%I;%M;%p"), 0),
    ("Date;Time;Zone", lambda time: f"{time.astimezone(UTC):%Y-%m-%d;%H:%M;UTC}", 0),
    ("YY;MM;DD;hh;mm", form("%y;%m;%d;%H;%M"), 0),
    ("a;b;c", form("%Y;%j;%H%M"), 3),
    ("a;b;c;d", form("%Y;%j;%H;%M"), 4),
    ("a;b;c;d", form("%Y;%m;%d;%H%M"), 4),
    ("a;b;c;d;e", form("%d;%m;%Y;%H;%M"), 5),
    ("a;b;c;d;e;f", form("%Y;%m;%d;%H;%M;%S"), 6),
    ("a;b", form("%Y%m%d;%H%M"), 2),
]


def read(title, stamps, **options):
    """Give the time of each row by its value, which is its number."""
    Path("file").write_text(f"{title};x\n" + "".join(f"{stamp};{row}\n" for row, stamp in enumerate(stamps)), "utf-8")
    file = TableFile(Path("file"), ReadOptions(**{"timezone": ZONE, **options}))
    with TemporaryFile() as scratch:
        table = file.load([columns.find(file.shape.columns, "x")], scratch, at("2026-06-01T00:00Z"), UTC)
        found = {
            row: ms / 1000 for part in table.windows() for ms, row in zip(part.time_ms, part.values[:, 0], strict=True)
        }
    return [found.get(row) for row in range(len(stamps))]


@pytest.mark.parametrize("seeds", [range(150), pytest.param(range(150, 3000), marks=pytest.mark.long)])
def test_a_mixture_of_forms_gives_the_true_times_or_a_refusal(seeds):
    for seed in seeds:
        dice = random.Random(seed)
        step = timedelta(minutes=dice.choice([10, 15, 30, 60]))
        first = datetime(2024, dice.randint(1, 12), dice.randint(13, 27), dice.randint(6, 11), tzinfo=ZONE)
        times = [first + row * step for row in range(timedelta(hours=dice.choice([8, 20, 50])) // step)]
        times = times[:: dice.choice([1, 1, -1])]
        date = form(dice.choice(DATES))
        kind = dice.choice(["one column", "two columns", "whole", "near miss"])
        named = 0
        if kind == "whole":
            title, write, named = dice.choice(WHOLE_STAMPS)
            stamps = list(map(write, times))
        else:
            title, clock = dice.choice(NEAR_MISSES) if kind == "near miss" else ("Time", dice.choice(CLOCKS))
            mark = " " if kind == "one column" else ";"
            title = f"Date{mark}{title}"
            stamps = [date(time) + mark + clock(time) for time in times]
        try:
            found = read(title, stamps, time_columns=[f"#{number + 1}" for number in range(named)])
        except TableError as error:
            assert kind == "near miss", (seed, stamps[0], error)  # noqa: PT017 - either outcome may be right
        else:
            assert found == [time.timestamp() for time in times], (seed, stamps[:3])


@pytest.mark.parametrize(
    ("title", "stamps", "cause"),
    [
        ("Date;Time", [f"2024-06-21;{hour}:00" for hour in (11, 12, 1, 2)], "lack AM and PM"),
        ("Date;Time", [f"2024-06-21;{hour}:00" for hour in (20, 21, 22, 23, 0, 1)], "the date stays"),
        ("Date;Time", [f"2024-06-21;{hour}" for hour in range(1, 24)], "may be hours"),
        ("Date;Time", [f"2024-06-21;{hour}.50" for hour in range(9, 15)], "may be hours"),
        ("Date;Saat", [f"2024-06-21;{hour}" for hour in range(4)], "No time of day was found"),
    ],
)
def test_a_time_that_looks_misread_is_refused_unless_the_user_insists(title, stamps, cause):
    with pytest.raises(TableError, match=cause):
        read(title, stamps)
    assert read(title, stamps, insist=True)[0]


@pytest.mark.parametrize(
    ("title", "stamps"),
    [
        ("Date;Hour Ending", ["2024-06-21;23", "2024-06-21;24", "2024-06-22;1"]),
        ("Date;Time", ["2024-06-21;23:00", "2024-06-22;0:00", ";1:00"]),
        ("Time", ["21.06.2024 23:00", "22.06.2024", *(f"22.06.2024 {hour}:00" for hour in range(1, 23))]),
    ],
)
def test_hours_around_midnight(title, stamps):
    assert read(title, stamps) == [at("2024-06-21T21:00Z") + 3600 * row for row in range(len(stamps))]


@pytest.mark.parametrize(
    ("title", "stamps"),
    [("Time (s)", [0, 3600, 7200]), ("elapsed_min", [0, 60, 120]), ("Time", ["0:00:00", "1:00:00", "2:00:00"])],
)
def test_elapsed_time_runs_on_through_a_clock_change(title, stamps):
    found = read(title, stamps, start="2024-03-31T01:30", timezone=ZoneInfo("Europe/Berlin"))
    assert found == [at("2024-03-31T00:30Z") + 3600 * row for row in range(3)]


def test_times_of_day_take_only_a_date_as_their_start():
    stamps = ["10:00:00", "10:10:00"]
    assert read("Time", stamps, start="2024-06-21") == [at("2024-06-21T08:00Z"), at("2024-06-21T08:10Z")]
    with pytest.raises(TableError, match="only the date"):
        read("Time", stamps, start="2024-06-21T10:00")


def test_elapsed_time_needs_its_unit():
    with pytest.raises(TableError, match="no unit"):
        read("Time", [0, 10, 20], start="2024-06-21T10:00")


def test_a_zone_as_windows_labels_it_is_not_taken_for_an_offset():
    with pytest.raises(TableError, match="which time zone"):
        read("Time zone: (UTC+01:00) Amsterdam\n\nTime", ["2024-06-21 10:00", "2024-06-21 10:10"], timezone=None)


def test_elapsed_time_that_begins_again_is_refused():
    stamps = [1400, 61400, 121400, 1370, 61370]
    with pytest.raises(TableError, match="turns back in line 5"):
        read("millis", stamps, start="2024-06-21T10:00")
    assert all(read("millis", stamps, start="2024-06-21T10:00", insist=True))
    assert all(read("millis", stamps[2::-1], start="2024-06-21T10:00"))  # newest first


@pytest.mark.parametrize("unset", ["1970-01-01 00:00:09", "1969-12-31 19:00:09", "2000-01-01 00:00:09"])
def test_a_row_from_a_clock_that_was_not_set_is_skipped(unset):
    stamps = ["2024-06-21 10:00:00", unset, "2024-06-21 10:20:00"]
    assert read("Time", stamps) == [at("2024-06-21T08:00Z"), None, at("2024-06-21T08:20Z")]
    assert all(read("Time", stamps, insist=True))


def test_a_true_january_of_2000_is_kept():
    assert all(read("Time", ["2000-01-01 10:00", "2000-01-01 11:00"]))
    assert all(read("Time", [*(f"2000-01-{day:02} 12:00" for day in range(1, 32)), "2007-02-01 12:00"]))

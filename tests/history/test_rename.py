"""`daq rename`. The truth is the same history under its old name."""

import pytest
from pytest import approx

from daq.station.names import Rename, renamed
from tests.history.rig import (
    CHANNELS,
    ROOF,
    assert_same,
    by_day,
    configure,
    day_rows,
    everything,
    import_rows,
    three_days,
)
from tests.history.test_dated import MASK, RENAMED, edit_beside_the_daemon, warming_heater
from tests.support import channels_of, daq, events, export, samples, sql

NEW_FILES = {
    ("tank", "top"): {"channels": RENAMED, "tank": ["top"]},
    ("roof", "shed"): {"collectors": {"shed": ROOF}},
}


def under_new_name(tables, old, new):
    return [table.rename(columns=lambda name: name.replace(old, new)) for table in tables]


@pytest.mark.parametrize("names", NEW_FILES)
@pytest.mark.parametrize("when", ["before the edit", "after it", "after it was loaded"])
def test_the_history_follows_with_its_corrections(names, when):
    three_days()
    daq("calibrate", "tank", "--from", "2025-03-19", "--gain", 1.1)
    daq("note", "--mask", "tank", "--from", "2025-03-19T03:00", "--to", "2025-03-19T04:00")
    expected = under_new_name(everything(), *names)
    if when == "before the edit":
        assert "Now change" in daq("rename", *names).stderr
        daq("note", "still the old file")
    configure(**NEW_FILES[names])
    if when == "after it was loaded":
        daq("note", "the new file")
    if when != "before the edit":
        daq("rename", *names)
    assert_same(expected, everything())
    daq("recompute")
    assert_same(expected, everything())
    assert f'"{names[0]}"' not in str(sql("SELECT names FROM series_lists"))


@pytest.mark.parametrize("names", NEW_FILES)
def test_an_edit_that_looks_like_a_rename_suggests_it(names):
    three_days()
    configure(**NEW_FILES[names])
    suggestion = "daq rename {} {}".format(*names)
    assert suggestion in daq("export").stderr
    daq(*MASK)
    assert events("rename")[0].endswith(suggestion)


def test_a_new_collector_with_other_keys_is_no_rename():
    three_days()
    configure(collectors={"shed": ROOF | {"area": 3}})
    assert "daq rename" not in daq("export").stderr


def test_days_imported_under_both_names_join_and_can_still_be_undone():
    before = under_new_name([three_days()], "tank", "top")
    configure(**NEW_FILES["tank", "top"])
    import_rows(day_rows("2025-03-21").rename(columns={"tank": "top"}))
    daq("rename", "tank", "top")
    assert export().top.count() == 4 * 144
    daq("undo", 2, "--yes")
    assert_same(before, [by_day()])


@pytest.mark.parametrize("rename", [Rename("channels", "tank", "top"), Rename("collectors", "c", "shed")])
@pytest.mark.parametrize("is_before", [True, False])
def test_it_works_beside_the_daemon_and_a_correction_goes_on(rename, is_before):
    with warming_heater().running() as bench:
        bench.scan_for(3600)
        daq("calibrate", "tank", "--from", "2026-01-01", "--offset", 1)
        if is_before:
            daq("rename", rename.old, rename.new)
        bench.scan_for(1800)
        edit_beside_the_daemon(bench, lambda document: document.update(renamed(document, rename)))
        bench.scan_for(1800)
        if not is_before:
            daq("rename", rename.old, rename.new)
        bench.scan_for(3600)
    probe, collector = ("top", "c") if rename.kind == "channels" else ("tank", "shed")
    assert samples()[probe].tolist() == approx([21 + 0.5 * scan for scan in range(1, 37)])
    assert export()[probe].tolist() == samples()[probe].tolist()
    day = by_day().iloc[0]
    assert day[f"{collector}_q"] == approx(360 * 4186 * 17.5e-6, rel=0.001)
    assert not {rename.old, f"{rename.old}_q"} & set(day.index)


def test_a_collectors_keys_that_only_look_like_the_channel_stay():
    loop = {"type": "flow", "flow": "flow", "flow_meter": "inlet", "inlet": "inlet"}
    document = renamed({"collectors": {"flow": loop}}, Rename("channels", "flow", "rate"))
    document = renamed(document, Rename("channels", "inlet", "cold"))
    assert document["collectors"] == {"flow": loop | {"flow": "rate", "inlet": "cold"}}


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (("tnak", "top"), "tank"),
        (("tank", "air"), "has both"),
        (("tank", "a,b"), "cannot be a name"),
        (("tank", "tank"), "the same"),
        (("spare", "tank"), "for the same time"),
        (("spare", "sun"), "stored in"),
    ],
)
def test_what_cannot_be_is_refused_and_changes_nothing(names, cause):
    configure(channels=CHANNELS | channels_of(spare="temperature"))
    import_rows(day_rows("2025-03-18").assign(spare=30))
    configure()
    before = everything()
    assert cause in daq("rename", *names, status=2).stderr
    assert_same(before, everything())

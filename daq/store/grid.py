"""Stored series as means over periods that the caller chooses."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from daq.common.aggregate import Aggregate
from daq.common.arrays import Floats, Ints
from daq.common.series import Table
from daq.store import derived, records
from daq.store.database import Transaction

_STEPS = (60, 120, 180, 240, 300, 360, 600, 720, 900, 1200, 1800, 3600)

Key = str | tuple[str, str]  # a channel, or a derived series and its field


def key_of(series: tuple[str, str]) -> Key:
    return series[0] if series[1] == "value" else series


def aggregates(
    tx: Transaction, edges: Ints, keys: Collection[Key], fields: Sequence[str] = (), preloaded: Sequence[Table] = ()
) -> Mapping[Key, Aggregate]:
    """`fields` are the channels' further ones. Series in the tables `preloaded`, which cover the span, are not read."""
    found = {key: Aggregate(edges) for key in keys}
    start, last, unread = int(edges[0]), int(edges[-1]), []
    for key, part in found.items():
        series = (key, "value") if isinstance(key, str) else key
        if table := next((table for table in preloaded if series in table.columns), None):
            part.add(table, start, last, *series)
        else:
            unread.append(key)
    channels = [key for key in unread if isinstance(key, str)]
    computed = [key for key in unread if isinstance(key, tuple)]
    while unread and start < last:
        end = records.chunk_end(tx, start, last)
        table = records.read(tx, start, end, channels, ("value", "covered", *fields), covering=True)
        for name in channels:
            found[name].add(table, start, end, name)
        for kind in ("sky", "records"):
            if own := [key for key in computed if (key[0] == derived.SKY) == (kind == "sky")]:
                names, wanted = (list(dict.fromkeys(part)) for part in zip(*own, strict=True))
                table = derived.read(tx, kind, names, start, end, wanted, covering=True)
                for key in own:
                    found[key].add(table, start, end, *key)
        start = end
    return found


def means(
    tx: Transaction, edges: Ints, keys: Collection[Key], least: float = 0.5, preloaded: Sequence[Table] = ()
) -> dict[Key, Floats]:
    """NaN where no more than the share `least` of a period was measured."""
    found = aggregates(tx, edges, keys, preloaded=preloaded)
    return {key: np.where(part.seconds > least * np.diff(edges), part.mean, np.nan) for key, part in found.items()}


def usual_step(tx: Transaction, name: str, start: int, end: int) -> int | None:
    """Whole minutes that divide an hour and hold one of a channel's records, in s. None if they last longer."""
    while start < end:
        edge = records.chunk_end(tx, start, end, 200)
        table = records.read(tx, start, edge, [name])
        if len(durations := table.duration[np.isfinite(table.get(name))]):
            return next((step for step in _STEPS if step >= 0.9 * np.median(durations)), None)
        start = edge
    return None

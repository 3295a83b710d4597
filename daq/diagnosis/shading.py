"""Something that stands between a pyranometer and the sun."""

import numpy as np

from daq.common.arrays import Bools, Ints, ratio
from daq.diagnosis.finding import Diagnosis, Finding
from daq.diagnosis.history import Heavens, History
from daq.models import plane
from daq.station.channels import Channel


def find_shading(history: History, heavens: Heavens, channel: Channel, failed: Bools, result: Diagnosis) -> Bools:
    """Times of day that are dark on every sunny day. Gives the steps at those times."""
    angle = plane.incidence(heavens.zenith, heavens.azimuth, *channel.plane or (0, 0))
    index = ratio(history.means[channel.name], heavens.clear[channel.name])
    judged = np.isfinite(index) & (heavens.zenith < 78) & (angle < 75) & ~failed
    slot = np.rint(heavens.hours * 3600 / history.step).astype(int) + 43200 // history.step
    sunny = [rows for rows in history.days(judged) if np.mean(index[rows] > 0.8) > 0.35]
    shaded, spells = np.zeros(len(index), bool), list[Ints]()
    for first in range(0, max(len(sunny) - 4, 0), 3):
        table = np.full((len(week := sunny[first : first + 8]), 86400 // history.step + 1), np.nan)
        near = np.concatenate(week)
        for line, rows in zip(table, week, strict=True):
            line[slot[rows]] = index[rows] / np.quantile(index[rows], 0.8)
        count = np.isfinite(table).sum(axis=0)
        is_dark = (count >= 5) & ((table > 0.72).sum(axis=0) == 0)
        if is_dark.any() and history.day[near[-1]] - history.day[near[0]] <= 40:
            shaded[dark := near[is_dark[slot[near]]]] = True
            if spells and spells[-1][-1] >= near[0]:
                dark = np.union1d(spells.pop(), dark)
            spells.append(dark)
    for rows in spells:
        loss = 100 * (1 - float(np.median(index[rows])))
        count = len(np.unique(history.day[rows]))
        longest = max(np.split(own := np.unique(slot[rows]), np.flatnonzero(np.diff(own) > 2) + 1), key=len)
        main = rows[np.isin(slot[rows], longest)]
        bearing, height = heavens.azimuth[main], 90 - heavens.zenith[main]
        summary = (
            f"{channel.name} is in shade for about {len(own) * history.step / 60:.0f} minutes a day, "
            "most of it with the sun "
            f"at azimuth {bearing.min():.0f}° to {bearing.max():.0f}° and {height.min():.0f}° to {height.max():.0f}° "
            "high."
        )
        evidence = f"It read about {loss:.0f} % too little at those times on each of {count} sunny days."
        advice = "Look that way from the sensor, and move it or what stands there."
        result.findings.append(
            Finding("shading", channel.name, *history.span_of(rows[0], rows[-1]), loss, "%", summary, evidence, advice)
        )
    return shaded

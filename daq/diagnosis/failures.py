"""Sensors that have failed outright."""

import numpy as np

from daq.common.arrays import Bools
from daq.common.flags import Flag
from daq.common.quantities import IRRADIANCES
from daq.diagnosis.finding import Diagnosis, Finding
from daq.diagnosis.history import WATCHED_FLAGS, Heavens, History
from daq.station.channels import Channel

_LEAST_HOURS = {Flag.NO_VALUE: 6, Flag.STUCK: 6}  # else 2
_ONE_SPELL, _ONE_FINDING = 20, 240  # hours between signs
_DARK = 0.012  # of the clear sky's; the heaviest overcast lets through more
_SIGNS = {
    Flag.IMPOSSIBLE: "impossible values",
    Flag.OPEN_INPUT: "an open circuit",
    Flag.OVERLOAD: "an overload",
    Flag.DEVICE_FAULT: "a fault that its device reports",
    Flag.NO_VALUE: "no value while other sensors had one",
    Flag.BROKEN_CIRCUIT: "the believable value of a broken circuit",
    Flag.STUCK: "a value that did not move",
    Flag.WRONG_UNIT: "a signal in the wrong unit",
}


def _dark_hours(history: History, heavens: Heavens, channel: Channel) -> Bools:
    dark = np.zeros(len(history.hours) - 1, bool)
    if channel.quantity in IRRADIANCES and channel.quantity != "dni":
        sun = heavens.dni * np.cos(np.radians(heavens.zenith)) + heavens.dhi
        values = history.means[channel.name]
        for rows in history.days(np.isfinite(values) & (sun > 100)):
            if len(rows) * history.step >= 3 * 3600 and np.quantile(values[rows] / sun[rows], 0.9) < _DARK:
                dark[np.searchsorted(history.hours, history.middle[rows]) - 1] = True
    return dark


def find_failures(
    history: History, heavens: Heavens, channel: Channel, clock_is_wrong: Bools, result: Diagnosis
) -> Bools:
    """Gives the steps in which it has failed."""
    name, failed = channel.name, np.zeros(len(history.middle), bool)
    signs = {
        _SIGNS[flag]: history.flagged[name, flag] > (0.9 if flag in _LEAST_HOURS else 0.25) for flag in WATCHED_FLAGS
    }
    others = np.max([history.flagged[other, 0] * (other != name) for other in history.station.channels], axis=0)
    signs[_SIGNS[Flag.NO_VALUE]] &= (others > 0.9) & (np.cumsum(history.flagged[name, 0]) > 0)
    if channel.quantity in IRRADIANCES:  # sunshine at night is the clock's doing
        signs[_SIGNS[Flag.IMPOSSIBLE]] &= ~clock_is_wrong[:: 3600 // history.step]
    signs["darkness in daylight"] = _dark_hours(history, heavens, channel)
    least = {_SIGNS[flag]: hours for flag, hours in _LEAST_HOURS.items()}
    if channel.quantity in IRRADIANCES:
        least[_SIGNS[Flag.STUCK]] = 2
    bad = np.flatnonzero(np.any(list(signs.values()), axis=0))
    spells = [
        spell
        for spell in np.split(bad, np.flatnonzero(np.diff(bad) > _ONE_SPELL) + 1)
        if any(hours[spell].sum() >= least.get(sign, 2) for sign, hours in signs.items())
    ]
    for spell in spells:
        failed |= (history.middle > history.hours[spell[0]]) & (history.middle < history.hours[spell[-1] + 1])
    bad = np.concatenate([bad[:0], *spells])
    for spell in np.split(bad, np.flatnonzero(np.diff(bad) > _ONE_FINDING) + 1) if spells else ():
        seen = {sign: int(hours[spell].sum()) for sign, hours in signs.items() if hours[spell].any()}
        start = int(history.hours[spell[0]])
        end = int(history.hours[spell[-1] + 1])
        summary = f"{name} has failed{' now and then' * (len(spell) < (end - start) / 3600 / 4)}."
        evidence = f"It gave {'; '.join(f'{sign} for {hours} h' for sign, hours in seen.items())}."
        advice = "Check its wires, its input and its power, and mask that span with `daq note --mask`."
        if list(seen) == ["darkness in daylight"]:
            advice = f"Snow or a cover on it looks the same. {advice}"
        is_over = bool(history.flagged[name, 0][spell[-1] + 1 :].sum() > _ONE_SPELL)
        result.findings.append(
            Finding("sensor-failure", name, start, end, len(spell), "h", summary, evidence, advice, is_over)
        )
    return failed

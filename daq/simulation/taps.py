"""When a simulated household draws its hot water."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats
from daq.common.constants import HOUR_S, MINUTE_S


class Draw(NamedTuple):
    """A habit of opening a tap. From day to day its time and its amount vary."""

    hour: float  # at which it starts, after midnight
    litres: float
    rate: float = 8  # L/min
    hour_spread: float = 0.4  # a standard deviation
    litres_spread: float = 0.25  # likewise, as a share


EVENING = (Draw(19.5, 50), Draw(20.5, 80, rate=10), Draw(21.5, 50), Draw(22.3, 20, rate=5))
NOON = (Draw(12, 150, rate=10),)
FAMILY = (
    Draw(6.8, 40),
    Draw(7.5, 15, rate=5),
    Draw(9, 6, rate=4),
    Draw(10.5, 12, rate=5),
    Draw(11.5, 4, rate=4),
    Draw(12.8, 20, rate=5),
    Draw(14.3, 6, rate=4),
    Draw(16, 10, rate=5),
    Draw(18, 17, rate=5),
    Draw(20, 45),
    Draw(21.5, 25),
)
HALF_HOURLY = tuple(Draw(hour / 2, 9, rate=6, hour_spread=0.03, litres_spread=0.1) for hour in range(14, 40))
SMOOTH = (  # trickles that overlap, so that no single draw shows
    Draw(5, 110, rate=0.1, litres_spread=0.05),
    Draw(7, 50, rate=0.15, litres_spread=0.1),
    Draw(16, 40, rate=0.12, litres_spread=0.1),
)


def flush(hour: float, tank_litres: float) -> tuple[Draw, ...]:
    """Give the draw that fills a tank with cold water in half an hour."""
    litres = 2 * tank_litres
    return (Draw(hour, litres, rate=litres / 30, hour_spread=0, litres_spread=0),)


def scaled(draws: Sequence[Draw], daily_litres: float) -> tuple[Draw, ...]:
    """Give the same habits, of the same lengths, to a household that uses another amount."""
    factor = daily_litres / sum(draw.litres for draw in draws)
    return tuple(draw._replace(litres=factor * draw.litres, rate=factor * draw.rate) for draw in draws)


def drawn_in_day(draws: Sequence[Draw], edges: Floats, random: np.random.Generator) -> Floats:
    """Give the litres that are drawn between each two of `edges`, which are seconds after midnight."""
    so_far = np.zeros(len(edges))
    for draw in draws:
        start = random.normal(draw.hour, draw.hour_spread) * HOUR_S
        litres = draw.litres * max(random.normal(1, draw.litres_spread), 0)
        so_far += np.clip((edges - start) * draw.rate / MINUTE_S, 0, litres)
    return np.diff(so_far)

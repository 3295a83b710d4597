"""What one more sensor would gain for a heater's Q, as `daq check` says it."""

from daq.collectors.base import Tank

_ENOUGH_PROBES = 3


def possible_gains(tank: Tank) -> list[str]:
    """Say what another probe, a draw meter and a declared backup would gain, each where the heater lacks it."""
    gains = [_another_probe(tank)]
    if not tank.is_metered:
        gains.append(
            "A `draw` meter would measure the heat in water that is drawn by day. "
            "Without a meter that heat is estimated, and a slow draw is not noticed."
        )
    if not tank.has_backup:
        gains.append(
            "If the tank has an element, name its power or relay as `backup`. "
            "Otherwise a day on which it works has an estimated Q or none, and no solar fraction."
        )
    return gains


def _another_probe(tank: Tank) -> str:
    if len(tank.probes) == 1 and not tank.is_metered:
        return (
            "With one probe, Q is only a lower bound. "
            "A second, so that one sits low in the tank and one high, would show its draws and its layers."
        )
    if len(tank.probes) == 1:
        return "With one probe, Q is an estimate. A second at another height would show the tank's layers."
    if len(tank.probes) < _ENOUGH_PROBES:
        return "A third probe, between the two, would follow the tank's layers better and narrow the interval of Q."
    return "One more probe would narrow the interval of Q mainly on days when draws leave the tank in layers."

"""The console's panel of measured beside predicted figures, as lines of 38 characters."""

import math
from collections.abc import Iterator

from rich.text import Text

from daq.collectors.base import Collector, Outlook
from daq.common.arrays import ratio
from daq.common.text import MISSING, cell, number, percent
from daq.views.chart import CLEAR, MEASURED
from daq.views.status import POWER_CHECK_DAYS, Status

_VERDICTS = {
    "reached": ("reached", "green"),
    "yes": ("will be reached", "green"),
    "maybe": ("may be reached", "yellow"),
    "no": ("will not be reached", "red"),
}


def _row(label: str, measured: str, predicted: str, last: str = "", *, heading: bool = False) -> Text:
    styles = (MEASURED, CLEAR, "dim") if heading else ("bold", "", "")
    cells = zip((measured, predicted, last), (8, 10, 7), styles, strict=True)
    return Text.assemble(cell(label, 13, "bold" * heading), *((text.rjust(n), style) for text, n, style in cells))


def _pair(label: str, measured: float, clear: float, decimals: int, least: float) -> Text:
    share = percent(float(ratio(measured, clear))) if clear > least else ""
    return _row(label, number(measured, decimals), number(clear, decimals), share)


def comparison_lines(status: Status) -> list[Text]:
    today = status.today
    lines = [_row("Irradiance", "measured", "clear sky", heading=True)]
    for name, channel in status.channels.items():
        if math.isfinite(channel.clear_sky):
            value = math.nan if "stale" in channel.flags else channel.value
            lines.append(_pair(f"{name[:8]} W/m²", value, channel.clear_sky, 0, 20))
        if name == today.channel:
            lines.append(_pair(" today MJ/m²", today.irradiation, today.irradiation_clear, 2, 0.01))
            if 0 < today.coverage < 0.98:
                lines.append(Text.assemble((f" covers {percent(today.coverage)} of the day so far", "yellow")))
    if len(lines) == 1:
        lines.append(_row("sky W/m²", MISSING, number(status.ghi_clear, 0)))
    for name, collector in status.station.collectors.items():
        lines += _collector(collector, status.collectors[name], status.solar_zenith < 90)
        if ahead := status.outlooks[name]:
            lines += _outlook(collector, ahead)
    return lines


def _collector(collector: Collector, figures: dict[str, float], is_day: bool) -> Iterator[Text]:
    lit = 1 if is_day else math.nan  # the model says nothing useful about the night
    powers = (figures["power"], figures["power_predicted"] * lit, figures["power_clear"] * lit)
    yield _row(collector.name, "measured", "predicted", "clear", heading=True)
    yield _row("power kW", *(number(power / 1000, 2) for power in powers))
    label = "est. Q MJ" if figures["q_drawn"] > 0 else "Q MJ"
    spread = figures["q_uncertainty"]
    label += f" ±{number(spread, int(spread < 10 and len(label) < 5))}" if math.isfinite(spread) else ""
    yield _row(
        label, *(number(q, int(not q >= 1000)) for q in map(figures.__getitem__, ("q", "q_predicted", "q_clear")))
    )
    if collector.storage:
        yield _row("tank °C", number(figures["temperature"]), number(figures["temperature_predicted"] * lit))
    efficiency = percent(figures["efficiency"])
    if math.isfinite(spread := figures["efficiency_uncertainty"]):
        efficiency = efficiency.replace(" ", f"±{100 * spread:.0f} ")
    shares = [("efficiency ", ""), (efficiency, "bold")]
    if math.isfinite(figures["solar_fraction"]):
        shares += [(" solar fraction ", ""), (percent(figures["solar_fraction"]), "bold")]
    yield Text.assemble(*shares)
    if hours := figures.get("power_check_hours"):
        check = (percent(figures["power_check"]), "bold")
        yield Text.assemble("power check ", check, f" in {hours:.0f} h of {POWER_CHECK_DAYS} days")


def _outlook(collector: Collector, ahead: Outlook) -> Iterator[Text]:
    def between(low: float, high: float, unit: str) -> tuple[str, str]:
        return f"{math.floor(max(low, 0) if unit == 'MJ' else low)}–{math.ceil(high)} {unit}", "bold"

    line = Text.assemble("at sunset  Q ", between(ahead.q_low, ahead.q_high, "MJ"))
    if collector.storage and ahead.target:
        yield Text.assemble(line, ", tank ", between(ahead.temperature_low, ahead.temperature_high, "°C"))
        yield Text.assemble(f"target of {collector.storage.target_temperature:g} °C ", _VERDICTS[ahead.target])
    else:
        yield line

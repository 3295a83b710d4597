"""The console's panel of measured beside predicted figures, as lines of 38 characters.

```
Sun W/m²     measured clear sky
Horizontal        603       912   66 %
 today MJ/m²     4.52      5.90   77 %
roof         measured predicted  clear
power kW 10min   2.51      2.60   3.71
Q MJ ±1.2        18.1      19.0   25.3
```

Nothing is computed here: every figure comes from the `Status`.
"""

import math

from daq.collectors.base import Collector, Outlook
from daq.collectors.basis import Basis
from daq.common.text import MISSING, number, percent
from daq.views.channel_list import fitting_labels
from daq.views.channel_status import ChannelStatus
from daq.views.chart import CLEAR_STYLE, MEASURED_STYLE
from daq.views.collector_status import POWER_CHECK_DAYS, heater_pipes
from daq.views.lines import Line, cell, joined
from daq.views.notation import Notation
from daq.views.status import Status
from daq.views.today import Today
from daq.views.verdict import Verdict
from drivers.common.schema import spell_duration

# The columns, in characters.
_LABEL_WIDTH = 13
_MEASURED_WIDTH = 8
_PREDICTED_WIDTH = 10
_LAST_WIDTH = 7
_SENSOR_WIDTH = _LABEL_WIDTH + _MEASURED_WIDTH - len(" 1000")

# Under a clear sky that gives no more than this, the measured share of it means nothing.
_LEAST_IRRADIANCE = 20  # W/m²
_LEAST_IRRADIATION = 0.01  # MJ/m²

_FULL_COVERAGE = 0.98  # of the day so far; any less is pointed out
_HORIZON_ZENITH = 90  # °
_W_PER_KW = 1000

_TARGET_VERDICTS = {  # words and their style, by `Outlook.target`
    "reached": ("reached", "green"),
    "yes": ("will be reached", "green"),
    "maybe": ("may be reached", "yellow"),
    "no": ("will not be reached", "red"),
}


def comparison_lines(status: Status, notation: Notation) -> list[Line]:
    """Set the irradiances beside the clear sky, and then each collector beside its model."""
    lines = _irradiance_lines(status, notation)
    is_day = status.solar_zenith < _HORIZON_ZENITH
    for name, collector in status.station.collectors.items():
        lines += _collector_lines(collector, status.collectors[name], status.verdicts[name], is_day, notation)
        if outlook := status.outlooks[name]:
            lines += _outlook_lines(collector, outlook, notation)
    return lines


def _heading(label: str, measured: str, predicted: str, last: str = "") -> Line:
    return Line(
        cell(label, _LABEL_WIDTH, "bold"),
        (measured.rjust(_MEASURED_WIDTH), MEASURED_STYLE),
        (predicted.rjust(_PREDICTED_WIDTH), CLEAR_STYLE),
        (last.rjust(_LAST_WIDTH), "dim"),
    )


def _row(label: str, measured: str, predicted: str, last: str = "") -> Line:
    """Lay out a row. A long label takes the room that the measured figure leaves."""
    return Line(
        cell(label, _LABEL_WIDTH + _MEASURED_WIDTH - len(measured) - 1),
        (f" {measured}", "bold"),
        predicted.rjust(_PREDICTED_WIDTH),
        last.rjust(_LAST_WIDTH),
    )


# Irradiance


def _irradiance_lines(status: Status, notation: Notation) -> list[Line]:
    sensors = [name for name, channel in status.station.channels.items() if channel.measurand.is_irradiance]
    rows = []
    for name, label in fitting_labels(status, notation, sensors, _SENSOR_WIDTH).items():
        rows.append(_irradiance_row(label, status.channels[name]))
        if name == status.today.channel:
            rows += _irradiation_rows(status.today, "day" if status.is_archive else "today", notation)
    if not rows:  # the station measures no irradiance
        rows.append(_row("no sensor", MISSING, number(status.ghi_clear, 0)))
    return [_heading("Sun W/m²", "measured", "clear sky"), *rows]


def _irradiance_row(label: str, channel: ChannelStatus) -> Line:
    measured = channel.current_value
    clear = channel.clear_sky
    share = percent(measured / clear) if clear > _LEAST_IRRADIANCE else ""
    return _row(label, number(measured, 0), number(clear, 0), share)


def _irradiation_rows(today: Today, day: str, notation: Notation) -> list[Line]:
    measured = today.irradiation
    clear = today.irradiation_clear
    share = percent(measured / clear) if clear > _LEAST_IRRADIATION else ""
    amounts = [number(amount * notation.per_megajoule, 2) for amount in (measured, clear)]
    rows = [_row(f" {day} {notation.energy_unit}/m²", amounts[0], amounts[1], share)]
    if 0 < today.coverage < _FULL_COVERAGE:
        rows.append(Line((f" covers {percent(today.coverage)} of the day so far", "yellow")))
    return rows


# Collectors


def _collector_lines(
    collector: Collector, figures: dict[str, float], verdict: Verdict, is_day: bool, notation: Notation
) -> list[Line]:
    if not is_day and not collector.water_tank:  # only a model tank says something useful about the night
        figures = figures | {"power_predicted": math.nan, "power_clear": math.nan}
    lines = [_heading(collector.name, "measured", "predicted", "clear"), _power_row(figures)]
    lines.append(_heat_row(figures, verdict, notation))
    lines += _drawn_and_backup_lines(figures, notation)
    if collector.water_tank:
        lines.append(
            _row(notation.spell("tank °C"), number(figures["temperature"]), number(figures["temperature_predicted"]))
        )
    pipes = [
        Line(f" {end} ", (notation.spell(f"{number(figures[end])} °C"), "bold")) for end in heater_pipes(collector)
    ]
    if pipes:
        lines.append(joined(pipes, " "))
    lines.append(_efficiency_line(figures, notation))
    if figures.get("power_check_hours"):
        lines.append(_power_check_line(figures))
    return lines


def _power_row(figures: dict[str, float]) -> Line:
    def kilowatts(field: str) -> str:
        return number(figures[field] / _W_PER_KW, 2)

    label = "power kW"
    if math.isfinite(figures["power_span_s"]):
        label += f" {spell_duration(figures['power_span_s'])}"
    return _row(label, kilowatts("power"), kilowatts("power_predicted"), kilowatts("power_clear"))


def _heat_row(figures: dict[str, float], verdict: Verdict, notation: Notation) -> Line:
    """Show today's Q, with its grade and its 95 % interval. A decimal is left out where it would not fit."""
    label = f"Q {notation.energy_unit}"
    measured = notation.energy(figures["q"])
    if Basis.ESTIMATED in verdict.basis:
        label = f"est. {label}"
    elif Basis.PARTIAL in verdict.basis:
        label = f"part {label}"
    elif Basis.LOWER_BOUND in verdict.basis:
        measured = notation.spell(f"≥{measured}")
    uncertainty = figures["q_uncertainty"] * notation.per_megajoule
    if math.isfinite(uncertainty):
        decimals = 0 if uncertainty >= 10 else 1
        label += notation.spell(f" ±{number(uncertainty, decimals)}")
    if len(f"{label} {measured}") > _LABEL_WIDTH + _MEASURED_WIDTH:  # a number must never be cut
        label = label.replace("Q ", "")
    return _row(label, measured, notation.energy(figures["q_predicted"]), notation.energy(figures["q_clear"]))


def _drawn_and_backup_lines(figures: dict[str, float], notation: Notation) -> list[Line]:
    def part(word: str) -> Line:
        return Line(f" {word} ", (f"{notation.energy(figures[f'q_{word}'])} {notation.energy_unit}", "bold"))

    parts = []
    if figures["q_drawn"] > 0:
        parts.append(part("drawn"))
    if math.isfinite(figures["q_backup"]):
        parts.append(part("backup"))
    return [joined(parts, " ")] if parts else []


def _efficiency_line(figures: dict[str, float], notation: Notation) -> Line:
    efficiency = figures["efficiency"]
    uncertainty = figures["efficiency_uncertainty"]
    if math.isnan(efficiency) or not math.isfinite(uncertainty):
        shown = percent(efficiency)
    else:
        shown = notation.spell(f"{100 * efficiency:z.0f}±{100 * uncertainty:.0f} %")
    line = Line("efficiency ", (shown, "bold"))
    if math.isfinite(figures["solar_fraction"]):
        words = " solar frac. " if notation.ascii_only else " solar fraction "  # "+/-" takes the room
        return Line(line, words, (percent(figures["solar_fraction"]), "bold"))
    return line


def _power_check_line(figures: dict[str, float]) -> Line:
    basis = f" in {figures['power_check_hours']:.0f} h of {POWER_CHECK_DAYS} days"
    return Line("power check ", (percent(figures["power_check"]), "bold"), basis)


def _outlook_lines(collector: Collector, outlook: Outlook, notation: Notation) -> list[Line]:
    heat = MISSING
    if not math.isnan(outlook.q_low):
        low, high = max(outlook.q_low, 0) * notation.per_megajoule, outlook.q_high * notation.per_megajoule
        heat = f"{_whole_range(low, high)} {notation.energy_unit}"
    at_sunset = Line("at sunset  Q ", (heat, "bold"))
    tank = collector.water_tank
    if not tank or not outlook.target:
        return [at_sunset]
    temperatures = notation.spell(f"{_whole_range(outlook.temperature_low, outlook.temperature_high)} °C")
    verdict = Line(notation.spell(f"target of {tank.target_temperature:g} °C "), _TARGET_VERDICTS[outlook.target])
    return [Line(at_sunset, ", tank ", (temperatures, "bold")), verdict]


def _whole_range(low: float, high: float) -> str:
    """Write a range in whole numbers, rounded outwards."""
    return f"{math.floor(low)}–{math.ceil(high)}"

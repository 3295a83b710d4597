"""A channel for each column of a file, from its title, its unit and its values."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from daq.common.arrays import Floats
from daq.common.constants import DAY_S
from daq.common.errors import InputError
from daq.common.quantities import QUANTITIES, Quantity
from daq.exchange.plausibility import likely_unit
from daq.setup.column_words import is_bookkeeping, suggested_quantity, words_of
from daq.setup.survey import Survey, SurveyedColumn
from daq.station.load import EXPORT_COLUMNS, check_name
from drivers.common import schema, units
from drivers.common.tables import columns
from drivers.common.tables.columns import Column

_LONGEST_NAME = 40
_LONGEST_LABEL = 60
_EXPORT_SUFFIXES = ("min", "max", "std", "count", "flags", "coverage", "sum")
_NAMED_BY_TITLE = ("temperature", "flow", "mass_flow", "power", "other")  # a station has many of each
_POSSIBLE_IRRADIANCE = (-50, 2000)  # W/m²
_POSSIBLE_AIR_PRESSURE = (300, 1100)  # hPa
_LEAST_SUN = 50  # W/m²; a column that stays below this may as well be a raw signal
_DAILY_MJ = (12.5, 45)  # no day has so many kWh/m², and none has more MJ/m²
_MOST_DAILY_MEAN = 500  # W/m²
_MOST_OF_A_YEAR = 300 * DAY_S
_MOST_M3_PER_S = 0.01  # which is 600 L/min


@dataclass(frozen=True)
class Guess:
    """The channel that a column would become."""

    source: SurveyedColumn
    quantity: str
    unit: str  # of the column's numbers
    remark: str = ""  # what is guessed, and from what
    name: str = ""
    is_unit_guessed: bool = False

    @property
    def column(self) -> Column:
        return self.source.column

    @property
    def label(self) -> str:
        return _label(self.source)


def guess_channels(survey: Survey, pairs: Sequence[tuple[str, str]], given_units: Mapping[str, str]) -> list[Guess]:
    """Guess all channels. `pairs` name the channels of some columns, and `given_units` are by channel or column."""
    all_columns = survey.file.shape.columns
    chosen = {columns.find(all_columns, column).place: name for column, name in pairs}
    for place, name in chosen.items():
        check_name(name)
        if place not in [source.column.place for source in survey.columns]:
            raise InputError(f"Column {all_columns[place]} holds no measured numbers. Leave it out of --map.")
        if list(chosen.values()).count(name) > 1:
            raise InputError(f"Two columns are mapped to {name}. Give each its own channel.")
    guesses = []
    for source in survey.columns:
        guess = _guess(survey, source, chosen.get(source.column.place, ""), source.column.unit)
        if guess.name or _is_measurement(guess):
            guesses.append(guess)
    if not guesses:
        raise InputError("No column of the file holds measured numbers. Is it the right file?")
    guesses = _named(guesses, all_columns)
    for name, unit in given_units.items():
        index = index_of(guesses, name)
        guesses[index] = _guess(survey, guesses[index].source, guesses[index].name, unit)
    return guesses


def index_of(guesses: Sequence[Guess], name: str) -> int:
    """Find a channel by its name, or by its column's."""
    names = [guess.name for guess in guesses]
    if name in names:
        return names.index(name)
    found = columns.matching([guess.column for guess in guesses], name)
    if len(found) != 1:
        raise InputError(f"There is no channel {schema.quoted(name)}. {schema.suggest(name, names)}")
    return [guess.column for guess in guesses].index(found[0])


def why_impossible(survey: Survey, source: SurveyedColumn, quantity: str, unit: str) -> str | None:
    """Say why a column cannot be of this quantity in this unit, if it cannot."""
    measurand = QUANTITIES[quantity]
    if not measurand.unit or units.to_rate(unit, measurand.unit):
        return None
    values = _real_values(source, measurand)
    if to_energy := measurand.is_irradiance and units.conversion(unit, "J/m²"):
        values = values * to_energy.gain / (survey.step or DAY_S)
    elif conversion := units.conversion(unit, measurand.unit):
        values = values * conversion.gain + conversion.offset
    else:
        return f"{schema.quoted(unit)} is no unit of {quantity}"
    lowest, highest = measurand.limits.lowest, measurand.limits.highest
    if measurand.is_irradiance:
        lowest, highest = _POSSIBLE_IRRADIANCE
    elif quantity == "pressure":
        lowest, highest = _POSSIBLE_AIR_PRESSURE
    if 2 * np.count_nonzero((values < lowest) | (values > highest)) > len(values):
        return f"most of its values are impossible for {quantity} in {unit}"
    return None


def _guess(survey: Survey, source: SurveyedColumn, name: str, unit: str) -> Guess:
    stated = next((text for text in (name, source.column.title.lower()) if text in QUANTITIES), None)
    quantity = stated or "other"
    for text in [] if stated else filter(None, [name, _label(source)]):
        if quantity == "other":
            quantity = suggested_quantity(words_of(text), _stored_unit(unit))
    if quantity == "other":
        return Guess(source, quantity, unit, name=name)
    remark = "" if stated else "guessed from its title"
    is_unit_guessed = not unit
    if is_unit_guessed:
        unit = _unit_shown(survey, _real_values(source, QUANTITIES[quantity]), QUANTITIES[quantity])
        if not unit:
            return Guess(source, "other", "", f"guessed: it may be {quantity}, but nothing shows its unit", name)
        remark = f"{remark}, and {unit} from its values" if remark else f"guessed {unit} from its values"
    if problem := why_impossible(survey, source, quantity, unit):
        remark = f"guessed: it may be {quantity}, but {problem}"
        return Guess(source, "other", "" if is_unit_guessed else unit, remark, name)
    return Guess(source, quantity, unit, remark, name, is_unit_guessed)


def _stored_unit(unit: str) -> str:
    """Give the stored unit that a column's own leads to. One that leads to none is given back."""
    if units.conversion(unit, "J/m²"):
        return "W/m²"
    stored = (quantity.unit for quantity in QUANTITIES.values() if quantity.unit)
    return next((one for one in stored if units.conversion(unit, one)), unit)


def _real_values(source: SurveyedColumn, measurand: Quantity) -> Floats:
    return source.values[~measurand.is_no_value_code(source.values)]


def _unit_shown(survey: Survey, values: Floats, measurand: Quantity) -> str:
    """Give the unit that values without a stated one show, or "" if several would fit."""
    if not len(values):
        return ""
    top = float(np.percentile(values, 99.5))
    if measurand.is_irradiance:
        return _unit_of_sun(survey, top)
    if measurand.name == "flow":
        return "m³/s" if 0 < top < _MOST_M3_PER_S else ""
    if measurand.name == "power":
        return ""
    return units.symbol(likely_unit(measurand.name, values) or measurand.unit)


def _unit_of_sun(survey: Survey, top: float) -> str:
    if survey.timing.has_clock and survey.step < DAY_S:
        return "W/m²" if _LEAST_SUN < top < _POSSIBLE_IRRADIANCE[1] else ""
    if survey.timing.is_monthly:  # a total of the month, or of its mean day
        return ""
    if top <= _DAILY_MJ[0]:  # as are the MJ/m² of a winter
        return "kWh/m²" if top > 1 and survey.span > _MOST_OF_A_YEAR else ""
    if top <= _DAILY_MJ[1]:
        return "MJ/m²"
    return "W/m²" if top < _MOST_DAILY_MEAN and survey.span > _MOST_OF_A_YEAR else ""


def _is_measurement(guess: Guess) -> bool:
    if is_bookkeeping(guess.column.title, guess.column.names):
        return False
    return len(guess.source.values) > 0 or guess.quantity != "other"


def _label(source: SurveyedColumn) -> str:
    """Give a column's title without its unit and its logger's serial number."""
    column = source.column
    text = re.split(r"( in)? \(|[;:]", source.legend)[0] or re.sub(r"\(?(LGR|SEN) S/N.*", "", column.title)
    if column.unit:
        text = re.sub(r"\s*[(\[][^()\[\]]*[)\]]", lambda found: "" if _is_unit(found[0]) else found[0], text)
        text = re.sub(rf"[,_ ]+{re.escape(column.unit)}\s*$", "", text)
    return " ".join(text.replace("_", " ").split()).strip(" ,")[:_LONGEST_LABEL] or f"Column {column.place + 1}"


def _is_unit(bracketed: str) -> bool:
    text = bracketed.strip(" ()[]")
    return not text.isdecimal() and (units.is_known(text) or units.is_total(text))


def _named(guesses: list[Guess], all_columns: Sequence[Column]) -> list[Guess]:
    """Name the first channel of a quantity after it, and the others after their columns."""
    taken = {guess.name for guess in guesses if guess.name}
    named = []
    for guess in guesses:
        if not guess.name:
            others = {column.title for column in all_columns if column.title != guess.column.title}
            words = guess.column.title if guess.source.legend else guess.label
            plain = _plain_name(re.sub(r"\([^()]{4,}\)", "", words)) or f"column_{guess.column.place + 1}"
            choices = [plain, _plain_name(words) or plain]
            if plain in EXPORT_COLUMNS:
                choices.append(f"{plain}_measured")
            choices += [f"{plain}_{number}" for number in range(2, 2 * len(all_columns) + 2)]
            if guess.quantity not in _NAMED_BY_TITLE:
                choices.insert(0, guess.quantity)
            guess = replace(guess, name=next(name for name in choices if _is_free(name, taken, others)))
            taken.add(guess.name)
        named.append(guess)
    return named


def _plain_name(label: str) -> str:
    text = unicodedata.normalize("NFKC", label)
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", text)
    return "_".join(re.findall(r"[^\W_]+", text.lower()))[:_LONGEST_NAME].strip("_")


def _is_free(name: str, taken: set[str], other_titles: set[str]) -> bool:
    """Tell whether a name stands for nothing else, in the file or in an export."""
    stem, _, suffix = name.rpartition("_")
    is_a_statistic = suffix in _EXPORT_SUFFIXES and stem in taken
    has_a_statistic = any(f"{name}_{suffix}" in taken for suffix in _EXPORT_SUFFIXES)
    return not (is_a_statistic or has_a_statistic or name in taken or name in other_titles or name in EXPORT_COLUMNS)

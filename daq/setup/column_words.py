"""What a column's title suggests that it measures."""

import re
import unicodedata
from collections.abc import Sequence

# Each pattern is searched for in a title's lower-case words. The first that fits counts.
_SUN = (
    r"\b(ghi|dni|dhi|poa|gti|dti|gi|g|gh|srad|slr|sw|swd|swin|swdn|rs|pyr\w*|glob\w*|solarrad\w*|rad)\b"
    r"|irrad|radia[tcç]|insolation|shortwave|strahlung|straling|rayonnement|日射"
)
_NOT_THE_SUN = (
    r"\b(net\w*|lw\w*|long ?wave|ir|uv\w*|par|ppfd|uw|up|upwelling|out|lower|refl\w*|albedo|clear\w*|cs|toa|etr\w*"
    r"|extra\w*|bti|temp\w*|t|illum\w*|lux)\b|totalnet"
)
_SUNS = (
    ("poa_diffuse", r"\bdti\b|\b(poa|tilt\w*|plane)\b.*\bdiff|\bdiff.*\b(poa|tilt\w*|plane)\b"),
    ("dhi", r"\b(dhi|dif|diff\w*|difus\w*)\b|散乱"),
    ("dni", r"\b(dni|bni)\b|\b(direct|beam) n(ormal)?\b|pyrheli|直達"),
    ("other", r"\b(bhi|direct\w*|direkt\w*|beam)\b"),  # in a plane that is not stated
    ("poa", r"\b(poa|gti|gi|tilt\w*|plane|inclin\w*|collector)\b|傾斜"),
)
_AIR = (
    r"\b(air\w*|amb\w*|outdoor\w*|outside|dry ?bulb|tair|tamb|ta|(t|temp|temperature) 2 m|out temp|au(ss|ß)en\w*"
    r"|luft\w*)\b|気温"
)
_TEMPERATURE = (
    r"\b(t|te|tc|t(air|amb|a|in|out|max|min|avg|mean|dew)|tank|inlet|outlet|dew ?point|dry ?bulb)\b"
    r"|^(air|amb|ambient|outdoor|outside)( \d+)?$|temp|teplota|温"
)
_NOT_THE_AIR = r"\b(dew\w*|tdew|wet|apparent|feels?|chill|soil|surface|inlet|outlet|indoor|inside|room)\b"
_OTHERS = (
    ("wind_direction", r"\b(wind ?dir\w*|wdir|windrichtung)\b"),
    ("other", r"\b(dir|direction|winddir\w*|vapou?r|sea ?level|sunshine|rain\w*|precip\w*|vector)\b|蒸気|海面|日照"),
    ("relative_humidity", r"\b(rh|relhum|hum|rhum)\b|humid|feuchte|humedad|湿度"),
    ("wind_speed", r"\b(wind\w*|ws|wspd|wndsp|viento|vent)\b|風速"),
    ("flow", r"\b(vf|flow\w*|durchfluss|volumenstrom|caudal|d[eé]bit)\b|流量"),
    ("power", r"\b(power|leistung|potencia|puissance)\b|電力"),
    ("pressure", r"\b(press\w*|barom\w*|baro|bp|luftdruck)\b|気圧"),
)
_EXTREME = r"\b(t|rh)?(max|min)(imum)?\b|\b(peak|gusts?|highest|lowest|hi|high|low)\b|最高|最低|最大|最小"
_SPREAD = r"\b(std\w*|sd|sqr|hst|delta|d ?t|difference|division)\b"
_NUMBERING = r"|record|rn|no|nr|id|index|row|scan|stn|unnamed \d+|year|month|day|jday|doy"
_RATING = r"\b(flags?|qc)\b|品質情報|均質番号|現象なし"


def words_of(title: str) -> str:
    """Split "AirTC_Avg(1)" into "air tc avg 1"."""
    text = unicodedata.normalize("NFKC", title)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])", " ", text)
    return " ".join(re.findall(r"[^\W_]+", text.lower()))


def suggested_quantity(words: str, stored_unit: str) -> str:
    """Give the quantity that a title suggests. `stored_unit` is the one that the column's own converts to, if any."""
    if re.search(_SPREAD, words):
        return "other"
    is_extreme = bool(re.search(_EXTREME, words))
    names_the_sun = re.search(_SUN, words) and not re.search(_NOT_THE_SUN, words)
    if stored_unit == "°C" or (not stored_unit and not names_the_sun and re.search(_TEMPERATURE, words)):
        is_daily_mean = re.search(r"^(daily mean|average|mean) temperature\b", words)
        is_air = (re.search(_AIR, words) or is_daily_mean) and not re.search(_NOT_THE_AIR, words)
        return "temp_air" if is_air and not is_extreme else "temperature"
    if is_extreme:
        return "other"
    if names_the_sun or (stored_unit == "W/m²" and not re.search(_NOT_THE_SUN, words)):
        is_named = names_the_sun or re.search(r"\b(solar|sun\w*|hor\w*)\b", words)
        return _first_fitting(_SUNS, words) or ("ghi" if is_named else "other")
    by_unit = {"L/min": "flow", "kg/s": "mass_flow", "W": "power"}.get(stored_unit)
    return by_unit or _first_fitting(_OTHERS, words) or "other"


def is_bookkeeping(title: str, names: Sequence[str]) -> bool:
    """Tell whether a column only numbers the rows, or rates another column's values."""
    is_numbering = title and re.fullmatch(_NUMBERING, words_of(title))
    return bool(is_numbering) or any(re.search(_RATING, words_of(name)) for name in names)


def _first_fitting(patterns: tuple[tuple[str, str], ...], words: str) -> str | None:
    return next((quantity for quantity, pattern in patterns if re.search(pattern, words)), None)

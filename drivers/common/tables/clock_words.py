"""The words that stand beside a time of day: AM and PM in many languages, and the short names of zones."""

import re

# In lower case, and without their dots and blanks.
_AM = "a am dop vorm vm fm ap de öö sa pg pd πμ дп 上午 午前 오전 ص صباحا قظ पूर्वाह्न ก่อนเที่ยง"
_PM = "p pm odp pop nachm nm em ip du ös ch ptg md μμ пп 下午 午後 오후 م مساء بظ अपराह्न หลังเที่ยง"
HOURS_BY_HALF = dict.fromkeys(_AM.split(), 0) | dict.fromkeys(_PM.split(), 12)
HALF = "|".join(r"\.? ?".join(word) + r"\.?" for word in sorted(HOURS_BY_HALF, key=len, reverse=True))  # a pattern

_NAMES_BY_HOURS = {
    -10: "hst",
    -9: "akst",
    -8: "akdt",
    -7: "mst pdt",
    -6: "mdt",
    -5: "est",
    -4: "edt",
    -3: "brt",
    0: "z utc gmt wet",
    1: "cet mez wat west",
    2: "cest mesz eet sast cat",
    3: "eest eat msk",
    5: "pkt",
    7: "wib ict",
    8: "awst hkt sgt",
    9: "jst kst",
    9.5: "acst",
    10: "aest",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
HOURS_BY_ZONE = {name: hours for hours, names in _NAMES_BY_HOURS.items() for name in names.split()}
_OF_SEVERAL_ZONES = ("cst", "cdt", "pst", "ist", "bst", "ast", "adt", "gst", "lst")  # so the user must give the zone
ZONE = "|".join([*HOURS_BY_ZONE, *_OF_SEVERAL_ZONES])  # a pattern


def hours_of_half(word: str) -> int | None:
    """Give 0 for a word that means AM, 12 for one that means PM, and else None."""
    return HOURS_BY_HALF.get(re.sub(r"[.\s]", "", word.lower()))

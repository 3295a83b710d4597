"""How the console writes units and signs: in MJ or kWh, and in full or in plain ASCII."""

import unicodedata
from typing import NamedTuple

from daq.common.text import number

_MJ_PER_KWH = 3.6
_LARGEST_WITH_DECIMAL = 1000

# These take as many columns as the signs that they stand for, so they can be put in after the layout.
_SAME_WIDTH = str.maketrans("–—−…●█·µΩ×│┤─╭╮╰╯", "---~*#.uRx|+-++++")
_WIDER = {"±": "+/-", "≥": ">=", "≤": "<=", "Ω": "ohm", "°C": "C", "°F": "F", "°": "deg"}


class Notation(NamedTuple):
    """Holds the choices of one screen."""

    ascii_only: bool = False
    kwh: bool = False

    @property
    def energy_unit(self) -> str:
        return "kWh" if self.kwh else "MJ"

    @property
    def per_megajoule(self) -> float:
        """How many of `energy_unit` make one MJ."""
        return 1 / _MJ_PER_KWH if self.kwh else 1.0

    def energy(self, megajoules: float) -> str:
        """Write the number of an energy, without its unit."""
        amount = megajoules * self.per_megajoule
        return number(amount, 0 if amount >= _LARGEST_WITH_DECIMAL else 1)

    def spell(self, text: str) -> str:
        """Write text as the terminal can show it. Its width may change."""
        if self.ascii_only:
            for sign, letters in _WIDER.items():
                text = text.replace(sign, letters)
        return text

    def label(self, label: str, name: str) -> str:
        """Give a channel's label, or its name if the terminal lacks the label's script."""
        return name if self.ascii_only and "?" in as_ascii(label) else self.spell(label)


def as_ascii(text: str) -> str:
    """Give the nearest ASCII text of the same width: "W/m2" for "W/m²", and "e" for "é"."""
    return text if text.isascii() else "".join(map(_ascii_character, text.translate(_SAME_WIDTH)))


def _ascii_character(character: str) -> str:
    if unicodedata.combining(character):
        return ""
    plain = unicodedata.normalize("NFKD", character)[0]
    width = 2 if unicodedata.east_asian_width(character) in "WF" else 1
    return (plain if plain.isascii() else "?") * width

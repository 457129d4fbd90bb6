"""What a column holds, from the parts of its name: a quantity, a unit and an element."""

import re
import unicodedata
from dataclasses import dataclass

# The first quantity that has a word in the name wins, so `Gain1_re` is a real part.
_QUANTITIES = {
    "real": "re real inphase",
    "imag": "im imag imaginary quadrature",
    "phase": "phase phases ph pha phas phs arg argument cang",
    "loss": "loss attenuation il",
    "power": "power pow pwr rssi rsrp",
    "magnitude": "mag magn magnitude amp ampl amplitude abs gain level directivity mlog mlin",
}
_ANGLES = {
    "azimuth": "azimuth az azi azim",
    "elevation": "elevation el elev tilt",
    "pan": "pan",
    "zenith": "zenith",
    "theta": "theta θ",
    "phi": "phi φ",
    "angle": "angle angles ang aoa aod doa direction turntable rotation",
}
_UNITS = {
    "db": "db log mlog",
    "deg": "deg degs degree degrees",
    "rad": "rad rads radian radians",
    **{unit: unit for unit in ("mv", "uv", "w", "mw", "uw", "hz", "khz", "mhz", "ghz")},
    "linear": "lin linear mlin v volt volts u",
}
_ELEMENT = (
    "element elem ele ant antenna port channel chan ch rx tx row col column trace parameter s"
)
_FILLERS = "of in index idx id no nr num number n position pos positioner axis scan aut part"
_WORDS = {
    table: {word: meaning for meaning, words in meanings.items() for word in words.split()}
    for table, meanings in (("quantity", _QUANTITIES), ("angle", _ANGLES), ("unit", _UNITS))
}
_OF_ELEMENTS, _FILLING = set(_ELEMENT.split()), set(_FILLERS.split())
_KNOWN = {word for words in _WORDS.values() for word in words} | _OF_ELEMENTS | _FILLING | {"freq"}

ANGLES = tuple(_ANGLES)
SIZES = ("magnitude", "power", "loss")


@dataclass(frozen=True)
class Meaning:
    """What a name says.

    Attributes:
        quantity: A key of `_QUANTITIES` or `_ANGLES`, `frequency`, `element`, or "" if unknown.
        unit: A key of `_UNITS`, or "".
        element: The numbers in the name, which give the order of the elements.
        is_implied: Whether only the unit tells the quantity, as in `S21 (dB)`.
    """

    quantity: str
    unit: str = ""
    element: tuple[int, ...] = ()
    is_implied: bool = False


def meaning_of(name: str) -> Meaning:
    words, element = _words(name), numbers_in(name)
    unit, quantity, angle = (_first(table, words) for table in ("unit", "quantity", "angle"))
    others = words - _WORDS["unit"].keys() - _FILLING
    if quantity:
        return Meaning(quantity, unit, element)
    if unit.endswith("hz") or words & {"freq", "frequency"}:
        return Meaning("frequency", unit)
    if not element and others and others <= _OF_ELEMENTS:
        return Meaning("element")
    is_direction = others <= _WORDS["angle"].keys() or angle not in ("theta", "phi", "angle")
    is_numbered = element and angle not in ("azimuth", "pan", "zenith")  # as `el1` is
    if angle and is_direction and not is_numbered and unit in ("", "deg", "rad"):
        return Meaning(angle, unit)
    if words & {"i", "q"}:
        return Meaning("imag" if "q" in words else "real", unit, element, is_implied=True)
    if unit in ("deg", "rad") and not (others or element):
        return Meaning("angle", unit)
    if unit in ("deg", "rad") or (words & {"angle", "ang", "phi", "φ"} and not unit):
        return Meaning("phase", unit, element, is_implied=not angle)
    return Meaning("magnitude" if unit else "", unit, element, is_implied=True)


def numbers_in(name: str) -> tuple[int, ...]:
    """Return the numbers in a name, by which `re10` follows `re9` and `S10_1` follows `S91`."""
    name = re.sub(r"(?i)(?<![a-z])s(\d)(\d)(?!_?\d)", r"s\1 \2", name)
    name = re.sub(r"(?i)[\d.]+ ?[kmg]hz|\w+='[-\d.]+deg'", "", name)
    found = tuple(map(int, re.findall(r"\d{1,9}", name)))
    return found[::-1] if re.search(r"(?i)col(umn)?\W?_?\d+\W?_?row", name) else found


def _first(table: str, words: set[str]) -> str:
    return next((meaning for word, meaning in _WORDS[table].items() if word in words), "")


def _words(name: str) -> set[str]:
    """Return the words in lower case, also those that are run together as in `MagdB`."""
    name = unicodedata.normalize("NFKC", re.sub("Â?[°º]", " deg ", name))
    name = name.replace("μ", "u").replace("∠", " phase ")
    name = re.sub(r"^\|(.*)\|", r"abs \1", name)
    # HFSS names its far field rE, and adds settings such as Phi='0deg'.
    name = re.sub(r"\w+='[^']*'|\brE(?=[A-Z]|theta|phi)[A-Za-z]*", " field ", name)
    name = re.sub(r"(?i)[\d.]+ ?[kmg]hz", " ", name)
    name = re.sub(r"dB([a-z]*[A-Z]{0,2}(?![a-z]))?", " db ", name)
    name = re.sub(r"[kMG]?Hz|(?<![a-z])[mu][VW]|Ao[AD]|DoA", lambda m: f" {m[0].lower()} ", name)
    name = re.sub(r"(?i)in.?phase", "inphase", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    found: set[str] = set()
    for word in re.findall(r"[^\W\d_]+", name.lower()):
        halves = ((word[:at], word[at:]) for at in range(2, min(len(word) - 1, 12)))
        known = (pair for pair in halves if word not in _KNOWN and all(map(_is_known, pair)))
        found.update("db" if part.startswith("db") else part for part in next(known, (word,)))
    return found


def _is_known(word: str) -> bool:
    return word in _KNOWN or word.startswith("db")

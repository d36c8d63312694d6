"""What the name of a column says: its quantity, its unit, and whose it is."""

import re
from functools import lru_cache

from gym_gensync.recordings.tables.glossary import english


def word(forms: str) -> str:
    """A pattern for any of the forms with no letter on either side."""
    return rf"(?<![a-z])(?:{forms})(?![a-z])"


# Names are compared in lower case, so 'VoltageAng' and 'VOLTAGEANG' must both match as one word.
_UNITS = {
    "deg": word("deg|degs|degrees?|grad") + "|°|(?<=ang)deg|(?<=angle)deg",
    "rad": word("rad|rads|radians?") + "|(?<=ang)rad|(?<=angle)rad",
    "mhz": "mhz|millihertz",
    "hz": "hz|hertz",
    "pu": word(r"p\.?u\.?|per[ _-]?unit"),
}
# IEEE C37.118 calls the rate of change of frequency DFREQ.
_RATE = re.compile(r"dfdt|df[/_]dt|rocof|hz[ _]?(?:/|per)[ _]?s|rate.?of.?change|" + word("dfreq"))
_NEVER = re.compile(
    r"(?:rad|deg)[ _]?(?:/|per)[ _]?s|nominal|temperat|power.?(?:factor|ang)|" + word("pf|temp")
)
_MAGNITUDE = r"(?<!i)mag(?:nitude)?|ampl(?:itude)?|rms|betrag|(?<=[vi])phm|"
_MAGNITUDE += word("m[oó]d(?:ulo|ule)?|[vi]pm")
_KINDS = {
    "other": _MAGNITUDE + r"|status|quality|flag|digital|power|" + word(r"stat|[km]w|m?var"),
    "real": r"real|" + word("[vui]?[abc]?re|[vui]r"),
    "imaginary": r"imag(?:inary)?|" + word("[vui]?[abc]?im|[vui]i"),
    "angle": r"angle|ang(?![a-z])|ang(?=deg|rad)|winkel|theta|[θφδ]"
    r"|(?<=[vi])pha(?![a-z])|" + word("phi|arg|ang[abc]|[vi]pa"),
    "frequency": r"fr[eé]q[^\W\d_]*|frecuencia|" + word("[dδ]?f|frq"),
}
_VOLTS = word("k?v|u|volts?|voltage|spannung|tens[aã]o|tensi[oó]n")
# Volts and the units of other quantities. In 'ang(V)', the V says whose angle it is.
_OTHER_UNIT = re.compile(
    r"(?<!ang)(?<!arg)(?<!angle)(?:[(\[]|[,/] ?)(?:(?P<volts>k?v|volts?)(?: ?(?:rms|ac|dc))?"
    r"|mv|[km]?a|amp(?:ere)?s?|[kmg]?(?:wh?|var?h?)|ohms?|%)[)\]]?$"
)
_DEVIATION = re.compile(r"dev|delta|δ|offset|error|abw|" + word("df"))
_CURRENT = re.compile(r"curr|strom|" + word("i[abclnp]?|i[abc]n|ipos|amps?"))


def unit_in(name: str) -> str | None:
    """The unit that a name states: 'deg', 'rad', 'mhz', 'hz' or 'pu'."""
    return _unit(english(name))


def _unit(words: str) -> str | None:
    return next((unit for unit, form in _UNITS.items() if re.search(form, words)), None)


def has_other_unit(name: str) -> bool:
    """Whether a name states a unit that no angle or frequency has."""
    if (unit := unit_in(name)) or not (match := _OTHER_UNIT.search(english(name))):
        return unit == "pu" and is_magnitude(name)
    # 'Angle (A)' is that of phase A.
    return bool(match["volts"]) or kind_of(name) not in ("angle", "frequency")


@lru_cache(maxsize=4096)
def kind_of(name: str, *, translate: bool = True) -> str:
    """'angle', 'real', 'imaginary', 'frequency', its 'rate', some 'other' quantity or 'unknown'."""
    name = english(name) if translate else name.casefold()
    unit = _unit(name)
    if _RATE.search(name):
        return "rate"
    if _NEVER.search(name):
        return "other"
    if unit not in (None, "pu"):
        return "frequency" if unit in ("hz", "mhz") else "angle"
    # A station may be called Magnolia or Montreal, and the quantity comes after the station.
    matches = [(m.end(), kind) for kind, form in _KINDS.items() for m in re.finditer(form, name)]
    if matches:
        return max(matches, key=lambda match: match[0])[1]
    return "angle" if name.endswith("phase") else "unknown"


def stem(name: str) -> str:
    """What is left of a name without its quantity and unit: the station, signal and phase."""
    words = re.sub(r"(?<=ang)(?=[abc]$)", " ", english(name))
    for form in (*_UNITS.values(), *(_KINDS[kind] for kind in ("angle", "frequency"))):
        words = re.sub(form, " ", words)
    if kind_of(name) in ("real", "imaginary"):
        words = re.sub(r"real|imag(?:inary)?|(?:re|im|(?<=[vui])[ri])(?![a-z])", " ", words)
    return " ".join(re.findall(r"[^\W_]+|\+", words))


def owner(name: str) -> set[str]:
    """The words of a name that the magnitude and the angle of one phasor have in common."""
    name = re.sub(_MAGNITUDE, " ", english(name))
    return set(re.sub(_VOLTS + "|" + word("phase|phasor"), " ", stem(name)).split())


def is_voltage(name: str) -> bool:
    """Whether a name has a word for a voltage, other than the level in a name such as '230 kV'."""
    return bool(re.search(rf"(?<!\d)(?<!\d[ _]){_VOLTS}|{word('[vu][abc]n?')}", english(name)))


def is_magnitude(name: str) -> bool:
    """Whether a name is that of a phasor's size."""
    name = english(name)
    if kind_of(name) not in ("other", "unknown") or _NEVER.search(name):
        return False
    flags = re.search("stat(?!ion)|quality|flag|digital|power", name)
    return not flags and bool(re.search(f"{_MAGNITUDE}|{_VOLTS}", name) or is_voltage(name))


def is_deviation(name: str) -> bool:
    """Whether a name says that a frequency is counted from nominal."""
    return bool(_DEVIATION.search(english(name)))


def is_current(name: str) -> bool:
    """Whether a name is that of a current rather than a voltage."""
    return bool(re.search(word("ip[am]"), name.casefold()) or _CURRENT.search(stem(name)))

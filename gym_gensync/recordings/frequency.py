"""Settle the nominal frequency, and what a column of frequencies is counted in and from."""

import re
from typing import NamedTuple

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.recordings.angles import UNIT
from gym_gensync.recordings.names import is_deviation, unit_in, word

NOMINAL = "nominal_frequency_hz= (--nominal-frequency)"
# Assumed: protection has split any grid long before its frequency is this far from nominal.
MAX_DEVIATION_HZ = 5.0
_USUAL_HZ = (50.0, 60.0)
# Frame rates that divide one nominal frequency, or are a multiple of it, but not the other.
_RATES_OF = {50.0: (25, 50, 100, 200), 60.0: (3, 4, 6, 12, 15, 20, 30, 60, 120, 240)}
# Railways and aircraft in Hz, and the usual grids in rad/s.
_OTHER_LEVELS = (16.7, 400.0, 100 * np.pi, 120 * np.pi)


class Reading(NamedTuple):
    """One way to read a column of frequencies.

    Attributes:
        origin: How it is read, in words.
        scale_hz: What one unit of the column is in Hz.
        nominal_hz: The nominal frequency that it implies, if any.
        absolute: Whether the column counts from zero rather than from nominal.
    """

    origin: str
    scale_hz: float
    nominal_hz: float | None = None
    absolute: bool = False

    def deviation_hz(self, values: Array) -> Array:
        """The values in Hz from nominal."""
        return values * self.scale_hz - self.absolute * (self.nominal_hz or 0.0)


_FROM_HZ = Reading("a deviation from nominal in Hz", 1.0)
_FROM_MHZ = Reading("a deviation from nominal in mHz", 1e-3)


def stays_near_nominal(values: Array) -> bool:
    """Whether values with no name must be a frequency. An angle would pass any looser test."""
    known = values[np.isfinite(values) & (values != 0)]
    return bool(known.size) and any(np.mean(np.abs(known - hz) < 0.5) > 0.9 for hz in _USUAL_HZ)


def readings(values: Array, name: str, unit: str | None, given_hz: float | None) -> list[Reading]:
    """Every way to read a column that fits its name, the given unit and its values.

    The likeliest comes first. There is none for a frequency that is zero throughout.
    """
    known = values[np.isfinite(values) & (values != 0)]
    stated, deviation = unit or unit_in(name), is_deviation(name)
    if not known.size and not deviation and stated != "mhz":
        return []
    median = float(np.median(known)) if known.size else 0.0
    nominals = (given_hz,) if given_hz else _USUAL_HZ
    near_one = abs(median - 1) < 0.1 and not deviation
    per_unit = [Reading(f"per unit of {hz:g} Hz", hz, hz, near_one) for hz in nominals]
    if stated == "pu":
        return per_unit

    def around_nominal(scale_hz: float, written: str) -> list[Reading]:
        level_hz = median * scale_hz
        near = (hz for hz in (*nominals, *_USUAL_HZ) if abs(level_hz - hz) < MAX_DEVIATION_HZ)
        return [Reading(f"a frequency in {written}", scale_hz, hz, True) for hz in near][:1]

    if in_mhz := around_nominal(1e-3, "mHz"):
        return in_mhz
    if stated == "mhz":
        return [_FROM_MHZ]
    # IEEE C37.118 sends FREQ as a whole number of mHz from nominal, and 50 mHz is an ordinary one.
    whole = stated is None and bool((known == np.rint(known)).all())
    field = whole and bool(re.search(word("freq"), name.casefold()))
    if not deviation and (in_hz := around_nominal(1.0, "Hz")):
        varies = whole and len(np.unique(known)) > 2
        return [_FROM_MHZ] if field and varies else in_hz + [_FROM_MHZ] * (field or varies)
    if stated == "hz":
        return [*per_unit * (near_one and unit is None), _FROM_HZ]
    if field:
        return [_FROM_MHZ]
    if near_one:
        return [*per_unit, _FROM_HZ, _FROM_MHZ]
    if not deviation and any(np.abs(known / level - 1).max() < 0.02 for level in _OTHER_LEVELS):
        return []
    # Too large for Hz, and not so large as to be something else altogether.
    size = np.median(np.abs(known)) if known.size else 0.0
    return [_FROM_MHZ] if MAX_DEVIATION_HZ < size < 1e3 else [_FROM_HZ, _FROM_MHZ]


def only_reading(
    values: Array, name: str, unit: str | None, given_hz: float | None, label: str
) -> Reading:
    """How to read a frequency that has no angle beside it to settle a doubt."""
    if unit_in(name) == "pu" and unit not in (None, "pu"):
        raise ValueError(f"{label} is named as per unit, but {UNIT} is {unit}; leave that out")
    found = readings(values, name, unit, given_hz)
    if len(found) == 1:
        return found[0]
    known = values[np.isfinite(values)]
    if not found:
        level = np.median(known) if known.size else np.nan
        advice = f"; if that is the grid's frequency in Hz, pass {NOMINAL}"
        raise ValueError(
            f"{label} stays at {level:g}, which is no measurement of a 50 or 60 Hz grid"
            + advice * bool(level > 0 and not 300 < level < 390)
        )
    if all(reading.origin.startswith("per unit") for reading in found):
        raise ValueError(f"{label} is per unit of a frequency that is not stated; pass {NOMINAL}")
    if found[0].origin.startswith("per unit"):
        advice = f"pass {UNIT} with pu" + ", and then give the nominal frequency" * (not given_hz)
        raise ValueError(f"{label} is near 1; if it is per unit, {advice}")
    if found[0].absolute:
        raise ValueError(
            f"{label} holds whole numbers, which may be Hz or a deviation in mHz; "
            f"pass {UNIT} with hz or mhz"
        )
    raise ValueError(
        f"{label} is not near 50 or 60 Hz, and as a deviation it may be per unit, or in Hz or mHz; "
        f"pass {UNIT} with pu, hz or mhz"
    )


def settle_nominal(
    given_hz: float | None, stated_hz: float | None, seen_hz: float | None, rate_hz: float
) -> tuple[float, str]:
    """The nominal frequency, and a line that says how it was decided."""
    if given_hz and (shown_hz := seen_hz or stated_hz) not in (None, given_hz):
        shown = "its frequency is near" if seen_hz else "its configuration states"
        raise ValueError(f"{shown} {shown_hz:g} Hz, but {NOMINAL} is {given_hz:g}; leave that out")
    fit_hz = next((hz for hz, rates in _RATES_OF.items() if round(rate_hz, 3) in rates), None)
    sources = {
        "as given": given_hz,
        "from the file's frequencies": seen_hz,
        "as the file states": stated_hz,
        f"assumed{' from the frame rate' * bool(fit_hz)}; {NOMINAL} sets it": fit_hz or 60.0,
    }
    nominal_hz, reason = next((float(hz), why) for why, hz in sources.items() if hz)
    return nominal_hz, f"Nominal frequency: {nominal_hz:g} Hz, {reason}"

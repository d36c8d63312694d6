"""Settle the nominal frequency, and what a column of frequencies is counted in and from."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gym_gensync.recordings.angles import UNIT

NOMINAL = "nominal_frequency_hz= (--nominal-frequency)"
# Assumed: protection has split any grid long before its frequency is this far from nominal.
MAX_DEVIATION_HZ = 5.0
_HZ = {"hz": 1.0, "mhz": 1e-3}
# Frame rates that divide one nominal frequency, or are a multiple of it, but not the other.
_RATES_OF = {50.0: (25, 50, 100, 200), 60.0: (3, 4, 6, 12, 15, 20, 30, 60, 120, 240)}


def absolute_hz(
    values: NDArray[np.float64], given_hz: float | None, within_hz: float = MAX_DEVIATION_HZ
) -> tuple[NDArray[np.float64], float] | None:
    """The values in Hz and their nominal frequency, if they lie around one in Hz or mHz."""
    known = values[np.isfinite(values) & (values != 0)]
    if not known.size:
        return None
    median = np.median(known)
    for scale in _HZ.values():
        for nominal_hz in (given_hz or 50.0, 50.0, 60.0):
            if abs(median * scale - nominal_hz) < within_hz:
                return values * scale, nominal_hz
    return None


def deviation_in_hz(
    values: NDArray[np.float64], unit: str | None, label: str
) -> tuple[NDArray[np.float64], str]:
    """A frequency counted from nominal, in Hz, and the unit that it was written in."""
    if unit is None:
        # Too large for Hz, and not so large as to be something else altogether.
        if not MAX_DEVIATION_HZ < np.nanmedian(np.abs(values)) < 1e3:
            raise ValueError(
                f"{label} is not near 50 or 60 Hz, and as a deviation it may be in Hz or mHz; "
                f"pass {UNIT} with hz or mhz"
            )
        unit = "mhz"
    return values * _HZ[unit], "mHz" if unit == "mhz" else "Hz"


def settle_nominal(
    given_hz: float | None, seen_hz: float | None, rate_hz: float
) -> tuple[float, str]:
    """The nominal frequency, and a line that says how it was decided."""
    if given_hz is not None and seen_hz not in (None, given_hz):
        raise ValueError(f"its frequency is near {seen_hz:g} Hz, but {NOMINAL} is {given_hz:g}")
    if given_hz is not None:
        nominal_hz, reason = float(given_hz), "as given"
    elif seen_hz is not None:
        nominal_hz, reason = seen_hz, "from the file's frequencies"
    else:
        fits = [hz for hz, rates in _RATES_OF.items() if round(rate_hz, 3) in rates]
        nominal_hz = fits[0] if fits else 60.0
        reason = f"assumed{' from the frame rate' if fits else ''}; {NOMINAL} sets it"
    return nominal_hz, f"Nominal frequency: {nominal_hz:g} Hz, {reason}"

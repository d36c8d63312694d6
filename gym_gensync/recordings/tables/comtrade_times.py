"""Check the stamps of a COMTRADE record against the rates that its configuration states."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

# Assumed: a relay that samples in step with the grid is this near its stated rate.
_TRACKING = 0.01
# Stamps that are further than this factor from the stated rate are in another unit.
_OTHER_UNIT = 9.0


def stamped_times(
    stated_s: NDArray[np.float64], ticks: NDArray[np.float64], tick_s: float
) -> tuple[NDArray[np.float64], str]:
    """The samples' times, and a doubt if there is one. `stated_s` is what the rates give.

    It is returned as it is where the stamps agree with it, or are absent or of no use.
    """
    counts, stated = np.diff(ticks), np.diff(stated_s)
    if not np.isfinite(counts).all() or not counts.any() or not 0 < tick_s < np.inf:
        return stated_s, ""
    # Stamps may be rounded to any power of ten.
    rounding_s = tick_s * max(10**k for k in range(7) if not k or not (counts % 10**k).any())
    steps = counts * tick_s
    drift_s = np.append(0, np.cumsum(steps - stated))
    if np.ptp(drift_s) < max(0.999 * rounding_s, 1.5 * tick_s):
        return stated_s, ""
    # A step that is off by more than the rounding is a pause, and has no say in the pace.
    even = np.abs(steps - stated) < np.maximum(0.999 * rounding_s, _TRACKING * stated)
    paced = even if even.mean() > 0.5 else np.ones(len(even), dtype=bool)
    pace = float(steps[paced].sum() / stated[paced].sum())
    doubt = f"its stamps advance {pace:.6g} times as fast as its stated rate gives; check its slip"
    # Some writers round the period and add it up, so that their stamps run ever further off.
    added_up = np.ptp(counts[paced]) == 0 and abs(pace - 1) * stated[0] < 0.999 * rounding_s
    if (steps > 0).all() and 1 / _OTHER_UNIT < pace < _OTHER_UNIT and not added_up:
        return stated_s + drift_s, doubt * (abs(pace - 1) > _TRACKING)
    pauses_s = np.where(paced | (steps < stated), 0, steps - stated)
    lost = np.ptp(drift_s - np.append(0, np.cumsum(pauses_s))) > rounding_s
    return stated_s + np.append(0, np.cumsum(pauses_s)), doubt * bool(lost)

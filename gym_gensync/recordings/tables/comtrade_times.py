"""Check the stamps of a COMTRADE record against the rates that its configuration states."""

import numpy as np

from gym_gensync.arrays import Array

# Assumed: a relay that samples in step with the grid is this near its stated rate.
_TRACKING = 0.01
# Stamps that are further than this factor from the stated rate are in another unit.
_OTHER_UNIT = 9.0


def stamped_times(stated_s: Array, ticks: Array, tick_s: float) -> tuple[Array, list[str]]:
    """The samples' times, and any doubt. `stated_s` is what the rates give.

    Those times are kept where the stamps agree with them, or are absent or of no use.
    """
    counts, stated = np.diff(ticks), np.diff(stated_s)
    # Stamps may be rounded to any power of ten, up to a millisecond.
    powers = (10**k for k in range(7) if 10**k * tick_s < 1.1e-3 and not (counts % 10**k).any())
    steps, rounding_s = counts * tick_s, 0.999 * tick_s * max(powers, default=1)
    drift_s = np.ptp(ticks * tick_s - stated_s)
    if not (steps.any() and max(rounding_s, 1.5 * tick_s) < drift_s < np.inf):
        return stated_s, []
    # A step that is far longer than the others is a pause, and has no say in the pace.
    pauses = steps > 1.5 * stated * max(np.median(steps / stated), 1) + rounding_s
    pace = float(steps[~pauses].sum() / stated[~pauses].sum())
    doubt = f"its stamps advance {pace:.6g} times as fast as its stated rate gives; check its slip"
    # Some writers round the period and add it up, so that their stamps run ever further off.
    rounded = 1e-7 < abs(pace - 1) < min(0.1, rounding_s / stated[0])
    added_up = rounded and np.ptp(counts[~pauses]) == 0
    if steps.min() > 0 and 1 / _OTHER_UNIT < pace < _OTHER_UNIT and not added_up:
        return np.append(0, np.cumsum(steps)), [doubt] * (abs(pace - 1) > _TRACKING)
    late_s = (steps - stated) * pauses * (steps.min() >= 0 and abs(pace - 1) < 0.1)
    return stated_s + np.append(0, np.cumsum(late_s)), [doubt]

"""Check the stamps of a COMTRADE record against the rates that its configuration states."""

import numpy as np

from gym_gensync.arrays import Array

# Assumed: a relay that samples in step with the grid is this near its stated rate.
_TRACKING = 0.01
# Stamps that are further than this factor from the stated rate are likelier to be wrong than it is.
_BELIEVED = 9.0


def clocks(stated_s: Array, ticks: Array, tick_s: float) -> tuple[list[Array], list[str]]:
    """What the samples' times may be, the likeliest first, and any doubt.

    `stated_s` is what the rates give. It stands alone if the stamps agree with it or are absent.
    """
    counts, stated = np.diff(ticks), np.diff(stated_s)
    # Stamps may be rounded to any power of ten up to a millisecond, if the period does not fit it.
    powers = [p for p in 10 ** np.arange(7) if p * tick_s < 1.1e-3 and not any(counts[:999] % p)]
    rounding_s = tick_s * max((p for p in powers if np.round(stated[0] / tick_s, 3) % p), default=1)
    steps, drift_s = counts * tick_s, np.ptp(ticks * tick_s - stated_s)
    if not (steps.any() and rounding_s + tick_s / 2 < drift_s < np.inf):
        return [stated_s], []
    # A step that is far longer than the others is a pause, and has no say in the pace.
    pauses = steps > 1.5 * stated * max(np.median(steps / stated), 1) + rounding_s
    pace = float(steps[~pauses].sum() / stated[~pauses].sum())
    doubt = f"its stamps advance {pace:.6g} times as fast as its stated rate gives; check its slip"
    # Some writers round the period and add it up, so that their stamps run ever further off.
    rounded = 1e-7 < abs(pace - 1) < min(0.1, 0.999 * rounding_s / stated[0])
    in_other_unit = any(abs(pace * factor - 1) < 0.1 for factor in (1e-3, 1e3, 1e6))
    if steps.min() <= 0 or in_other_unit or (rounded and np.ptp(counts[~pauses]) == 0):
        late_s = (steps - stated) * pauses * (steps.min() >= 0 and abs(pace - 1) < 0.1)
        return [stated_s + np.append(0, np.cumsum(late_s))], [doubt]
    both = [np.append(0, np.cumsum(steps)), stated_s]
    believed = 1 / _BELIEVED < pace < _BELIEVED
    return both if believed else both[::-1], [doubt] * (abs(pace - 1) > _TRACKING)

"""Settle the unit of an angle, and unwrap it across dropped frames and gaps."""

import numpy as np

from gym_gensync.arrays import Array, Flags
from gym_gensync.recordings.recording import typical_step_s
from gym_gensync.recordings.rows import Rows

UNIT = "unit= (--unit)"
TURNS = {"deg": 360.0, "rad": 2 * np.pi}
_SPELLED = {"deg": "degrees", "rad": "radians"}
# Assumed: long enough to average out noise, short against the drift of a grid's frequency.
_SLIP_WINDOW_S = 1.0


def wrap(angle: Array, turn: float = 2 * np.pi) -> Array:
    """The same direction within half a turn of zero."""
    return angle - turn * np.rint(angle / turn)


def single_steps(time_s: Array) -> Flags:
    """Which steps go from one frame to the very next."""
    return np.diff(time_s) < 1.5 * typical_step_s(time_s)


def settle_unit(
    rows: Rows, given: str | None, named: str | None, deviations_hz: list[Array], label: str
) -> tuple[str, str] | None:
    """The unit and the reason for it, if any. Size proves nothing: radians pass 180 too.

    `deviations_hz` holds each way to read the file's own frequency.
    """
    time_s, angle = rows.time_s, rows.values[:, 0]
    shown, reason = _unit_from_wraps(time_s, angle), "it wraps at a full turn"
    if given is not None and shown in (None, given):
        return given, f"in {_SPELLED[given]} (as given)"
    if shown is None:
        fits = (_unit_from_frequency(time_s, angle, hz) for hz in deviations_hz)
        shown, reason = next(filter(None, fits), None), "it follows the file's frequency"
    stated = given or named
    if stated and shown and stated != shown:
        raise ValueError(
            f"{label} is said to be in {_SPELLED[stated]}, but {reason} in {_SPELLED[shown]}; "
            f"pass {UNIT} with {shown}"
        )
    if stated:
        return stated, f"in {_SPELLED[stated]} (as named)"
    return None if shown is None else (shown, f"in {_SPELLED[shown]} ({reason})")


def _unit_from_wraps(time_s: Array, angle: Array) -> str | None:
    """The unit, if the angle stays within one turn and jumps from one end of it to the other."""
    steps = np.diff(angle)[single_steps(time_s)]
    for unit, turn in TURNS.items():
        low, high = angle.min() / turn, angle.max() / turn
        within = (low > -0.501 and high < 0.501) or (low > -0.001 and high < 1.001)
        # Nothing in radians moves by 180 in a frame, but noisy degrees may move by 3.
        jumps = np.abs(steps) > (0.5 if unit == "deg" else 0.75) * turn
        smooth = unit == "deg" or np.median(np.abs(wrap(steps, turn))) < 0.25 * turn
        if within and smooth and jumps.any():
            return unit
    return None


def _unit_from_frequency(time_s: Array, angle: Array, deviation_hz: Array) -> str | None:
    """The one unit in which the angle follows the integral of the file's own frequency."""
    turns = np.diff(time_s) * (deviation_hz[1:] + deviation_hz[:-1]) / 2
    usable = single_steps(time_s) & np.isfinite(turns)
    turns, steps = turns[usable], np.diff(angle)[usable]
    expected = np.linalg.norm(np.cumsum(turns))
    fits = [
        unit
        for unit, turn in TURNS.items()
        if np.linalg.norm(np.cumsum(wrap(steps / turn - turns, 1.0))) < 0.3 * expected
    ]
    return fits[0] if len(fits) == 1 else None


def unwrap(time_s: Array, angle_rad: Array, deviation_hz: Array | None = None) -> Array:
    """Add whole turns so that the angle is continuous and starts within half a turn of zero.

    Each step takes the number of turns that brings it closest to slip × duration. The slip is
    the file's frequency if that is given, and across missing frames it is the mean over the
    second before and the second after them.
    """
    durations, steps, single = np.diff(time_s), np.diff(angle_rad), single_steps(time_s)
    start_turns = np.ceil(angle_rad[0] / (2 * np.pi) - 0.5)
    if np.ptp(angle_rad) > 2.01 * np.pi and (np.abs(np.diff(steps[single])) < np.pi).all():
        # The file has counted the turns itself, and knows better what happened in a gap.
        return angle_rad - 2 * np.pi * start_turns

    expected = np.zeros_like(steps)
    if deviation_hz is not None:
        # At 1 frame/s, the angle alone can't tell 0.6 Hz above nominal from 0.4 Hz below.
        expected = np.nan_to_num(np.pi * durations * (deviation_hz[1:] + deviation_hz[:-1]))
    advance = np.concatenate([[0.0], np.cumsum((expected + wrap(steps - expected)) * single)])
    elapsed = np.concatenate([[0.0], np.cumsum(durations * single)])
    long = np.flatnonzero(~single)
    reach = max(1, round(_SLIP_WINDOW_S / typical_step_s(time_s)))
    before, after = np.maximum(long - reach, 0), np.minimum(long + 1 + reach, len(steps))
    seen_s = elapsed[after] - elapsed[before]
    slip_rad_s = np.divide(
        advance[after] - advance[before],
        seen_s,
        out=np.full(len(long), advance[-1] / elapsed[-1]),
        where=seen_s > 0,
    )
    expected[long] = slip_rad_s * durations[long]
    turns = np.concatenate([[0.0], np.cumsum(np.rint((expected - steps) / (2 * np.pi)))])
    return angle_rad + 2 * np.pi * (turns - start_turns)


def integrate(time_s: Array, deviation_hz: Array) -> Array:
    """θ(t) = 2π ∫ Δf dt from zero, by the trapezoid rule."""
    steps = np.pi * np.diff(time_s) * (deviation_hz[1:] + deviation_hz[:-1])
    return np.concatenate([[0.0], np.cumsum(steps)])

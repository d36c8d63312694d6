"""Check the angle that was read against physics, and against the file's own frequency.

What no bus does is refused. What a bus does only in a fault is a doubt, which gets a warning.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gym_gensync.arrays import Array, Flags
from gym_gensync.recordings.angles import UNIT
from gym_gensync.recordings.frequency import MAX_DEVIATION_HZ, NOMINAL
from gym_gensync.recordings.rows import Rows

# All assumed. Generators trip at about this far from nominal, and at about this rate of change.
_DOUBTFUL_HZ, _ROCOF_HZ_S = 3.0, 2.0
# A jump is a step that is out of line by twelve times as much as usual, but within these bounds.
_JUMP_RAD = (0.05, 0.2)
_FREQUENCY_JUMP_HZ = 0.5
# A PMU's filter spreads a jump over this many steps. Steps as alike as this hold no jump.
_SPREAD, _EVEN_RAD = 3, 0.002
# The slip is judged over the first time, and compared with the frequency over the second.
_SLIP_S, _COMPARED_S = 0.5, 2.0
# Twice the error that IEEE C37.118.1 allows a steady frequency, and about as much for an angle.
_ERROR_HZ, _ERROR_RAD = 0.01, 0.02


def bend_rad(step_s: float) -> float:
    """How much a step of the angle can differ from the one before, as the frequency changes."""
    return 2 * np.pi * _ROCOF_HZ_S * step_s**2


def count_near(mask: Flags, reach: int) -> NDArray[np.int64]:
    """How many are true within `reach` of each place."""
    totals = np.cumsum(np.pad(mask, (reach + 1, reach)))
    return np.asarray(totals[2 * reach + 1 :] - totals[: len(mask)])


def refuse_fillers(rows: Rows, angle_rad: Array, label: str) -> None:
    """A filler such as -9999 would otherwise be wrapped into a believable angle."""
    limit_rad = 2 * np.pi * (2 + MAX_DEVIATION_HZ * np.diff(rows.time_s))
    wild = np.flatnonzero(np.abs(np.diff(angle_rad)) > limit_rad)
    if wild.size:
        before, after = rows.values[wild[0] : wild[0] + 2, 0]
        raise ValueError(
            f"line {rows.lines[wild[0] + 1]}: {label} jumps from {before:g} to {after:g}, which "
            "no bus does; empty the cell that is faulty, or check the column and its unit"
        )


def check_frequency(rows: Rows, deviation_hz: Array, joined: Flags, what: str) -> list[str]:
    """Doubts about a frequency. `joined` says which steps lie within a stretch."""
    wild = np.flatnonzero(np.abs(deviation_hz) > MAX_DEVIATION_HZ)
    if wild.size:
        misread = f"if the column is misread, pass {UNIT} or {NOMINAL}"
        raise ValueError(
            f"line {rows.lines[wild[0]]}: {rows.values[wild[0], 0]:g} in {what}, is over "
            f"{MAX_DEVIATION_HZ:g} Hz from nominal; "
            + (misread if 2 * wild.size > len(rows) else "empty the cell if it is faulty")
        )
    steps_hz = np.diff(deviation_hz)
    jumps = joined & (np.abs(steps_hz) > _FREQUENCY_JUMP_HZ + _ROCOF_HZ_S * np.diff(rows.time_s))
    return [
        *_doubt(
            rows.lines,
            np.abs(deviation_hz) > _DOUBTFUL_HZ,
            deviation_hz,
            "the frequency is {:+.2f} Hz from nominal, where no grid stays",
        ),
        *_doubt(
            rows.lines[1:], jumps, steps_hz, "the frequency jumps by {:+.2f} Hz, as no grid's does"
        ),
    ]


def check_angle(
    rows: Rows, angle_rad: Array, deviation_hz: Array, joined: Flags, label: str
) -> list[str]:
    """Doubts about an unwrapped angle. `joined` says which steps lie within a stretch."""
    durations_s, steps = np.diff(rows.time_s), np.diff(angle_rad)
    stray = _out_of_line(durations_s, steps, joined)
    noise_rad = np.median(np.abs(stray[:: max(1, len(stray) // 10_000)]))
    limit_rad = np.clip(12 * noise_rad, *_JUMP_RAD) + bend_rad(1.0) * durations_s**2
    jumps, sizes_rad = _jumps(stray, limit_rad)
    smooth = joined & (count_near(jumps, _SPREAD // 2) == 0)

    starts, _, slips_hz = _block_means(durations_s, smooth, _SLIP_S, steps / (2 * np.pi))
    lines, wild = rows.lines[starts], np.flatnonzero(np.abs(slips_hz) > MAX_DEVIATION_HZ)
    if wild.size:
        raise ValueError(
            f"line {lines[wild[0]]}: {label} turns at {slips_hz[wild[0]]:+.1f} Hz against the "
            "nominal frequency, which no bus does; check its unit, its times and that frequency"
        )
    turns = "the angle turns at {:+.2f} Hz against the nominal frequency"
    return [
        *_doubt(lines, np.abs(slips_hz) > _DOUBTFUL_HZ, slips_hz, f"{turns}, where no grid stays"),
        *_doubt(
            rows.lines[1:],
            jumps,
            np.degrees(sizes_rad),
            "the angle jumps by {:+.1f} degrees, which is a fault, a switching or a "
            "faulty frame, and is replayed as the bus",
        ),
        *contradiction(rows, angle_rad, deviation_hz, smooth, label),
    ]


def contradiction(
    rows: Rows,
    angle_rad: Array,
    deviation_hz: Array,
    usable: Flags,
    label: str,
    witness: str = "file",
) -> list[str]:
    """A doubt if the angle does not turn as the frequency says, over the `usable` steps."""
    durations_s = np.diff(rows.time_s)
    turns = durations_s * (deviation_hz[1:] + deviation_hz[:-1]) / 2
    usable = usable & np.isfinite(turns)
    if not usable.any():
        return []
    starts, spans_s, said_hz = _block_means(durations_s, usable, _COMPARED_S, turns)
    seen_hz = _block_means(durations_s, usable, _COMPARED_S, np.diff(angle_rad) / (2 * np.pi))[2]
    # A PMU's frequency lags its angle, which matters where the frequency changes.
    changes_hz = np.abs(np.diff(said_hz, prepend=said_hz[0], append=said_hz[-1]))
    excess_hz = np.abs(seen_hz - said_hz) - np.maximum(changes_hz[1:], changes_hz[:-1]) / 2
    excess_hz -= _ERROR_RAD / (2 * np.pi * spans_s)
    # An angle against another bus stands still, even while the grid is within _ERROR_HZ.
    lasting = np.mean(excess_hz) > max(0.2 * _ERROR_HZ, 0.4 * np.mean(np.abs(said_hz)))
    wrong = np.flatnonzero(excess_hz > (0 if lasting else _ERROR_HZ + 0.1 * np.abs(said_hz)))
    if not wrong.size:
        return []
    first = wrong[0]
    return [
        f"line {rows.lines[starts[first]]}: {label} turns at {seen_hz[first]:+.3f} Hz, but the "
        f"{witness}'s frequency is {said_hz[first]:+.3f} Hz from nominal; they differ for "
        f"{spans_s[wrong].sum():.1f} s of {spans_s.sum():.1f} s. The angle may be counted from "
        "another bus, or its unit, its sign or the times may be wrong"
    ]


def _out_of_line(durations_s: Array, steps: Array, joined: Flags) -> Array:
    """How far each step is from what the median slip of the steps around it would give."""
    stray, slips = np.zeros(len(steps)), steps[joined] / durations_s[joined]
    if reach := min(_SPREAD, max(len(slips) - 1, 0) // 2):
        # The median is slow, and of no use where the slip hardly changes.
        uneven = np.abs(np.diff(slips, prepend=slips[0])) * durations_s[joined] > _EVEN_RAD
        near = np.flatnonzero(count_near(uneven, reach))
        windows = sliding_window_view(slips, 2 * reach + 1)
        medians = np.sort(windows[np.clip(near - reach, 0, len(windows) - 1)])[:, reach]
        at = np.flatnonzero(joined)[near]
        stray[at] = (slips[near] - medians) * durations_s[at]
    return stray


def _jumps(stray: Array, limit_rad: Array) -> tuple[Flags, Array]:
    """Which steps are the largest of a jump, and each one's size with its neighbours' shares."""
    padded, sign, own = np.pad(stray, 1), np.sign(stray), np.abs(stray)
    left, right = sign * padded[:-2], sign * padded[2:]
    # A neighbour that undoes the step is the end of a spike, and a jump of its own.
    sizes = own + left * (left > -0.5 * own) + right * (right > -0.5 * own)
    largest = (own > left) & (own >= right) & (np.minimum(left, right) > -2 * own)
    return largest & (np.maximum(sizes, own) > limit_rad), sign * sizes


def _block_means(
    durations_s: Array, usable: Flags, length_s: float, amounts: Array
) -> tuple[NDArray[np.intp], Array, Array]:
    """Group the usable steps into blocks: each one's first step, duration and amount a second."""
    which = np.flatnonzero(usable)
    if not which.size:
        return which, np.empty(0), np.empty(0)
    size = max(2, round(length_s / np.median(durations_s[which[:1000]])))
    # A short last block is left with the one before it.
    firsts = np.arange(0, max(1, len(which) - size + 1), size)
    spans_s = np.add.reduceat(durations_s[which], firsts)
    return which[firsts], spans_s, np.add.reduceat(amounts[which], firsts) / spans_s


def _doubt(lines: NDArray[np.int64], wrong: Flags, sizes: Array, form: str) -> list[str]:
    found = np.flatnonzero(wrong)
    if not found.size:
        return []
    more = f" (the first of {len(found):,} places)" * (len(found) > 1)
    return [f"line {lines[found[0]]}: {form.format(sizes[found[0]])}{more}"]

"""An episode's spoof as legs, compiled. The engine moves a decoy, which needs a plant."""

import math

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.random import substream, uniform
from gym_gensync.plant.grid import CurveSpan, row_before
from gym_gensync.scenario.draws import DrawConstants, draw_within
from gym_gensync.sensors.spoof import (
    DECOY,
    DRIFT,
    GIVEN,
    NONE,
    OFFSET,
    OSCILLATING,
    RAMP,
    REPEATED,
    RIPPLE,
    STEP,
    ZIGZAG,
    SpoofLeg,
)

# A jump is a ramp this short. It is far above the rounding error of a time, and below any step.
_INSTANT_S = 1e-9
# A drift is a ramp that outlasts any episode.
_FOREVER_S = 2.0**21
MOST_TRIES = 10_000
"""If so many draws all contradict an episode's past, it keeps the one that it had."""


@subroutine
def _next_random_leg(leg: SpoofLeg, constants: DrawConstants) -> None:
    stream, counter, ranges = leg.stream, 3 * leg.count, constants.random_spoof
    leg.count += 1
    leg.origin = leg.size
    leg.size = draw_within(stream, counter, ranges.size_rad) if leg.kind != NONE else 0.0
    leg.onset = leg.until + draw_within(stream, counter + 1, ranges.onset_s)
    length = draw_within(stream, counter + 2, ranges.duration_s)
    if leg.kind == OSCILLATING:
        length = draw_within(stream, counter + 2, ranges.period_s)
    elif leg.kind == STEP:
        length = _INSTANT_S
        leg.onset -= 2 * _INSTANT_S
    elif leg.kind == OFFSET:
        leg.origin = leg.size
    elif leg.kind == ZIGZAG:
        length = 0.25 * draw_within(stream, 2, ranges.period_s)
        if counter:
            leg.onset, leg.size, length = leg.until, -leg.origin, 2.0 * length
    elif leg.kind == DRIFT:
        rate = math.copysign(draw_within(stream, 0, ranges.drift_rad_s), uniform(stream, 1, -1, 1))
        leg.onset, leg.size, length = 0.0, rate * _FOREVER_S, _FOREVER_S
    elif leg.kind == RIPPLE:
        length = 1.0 / draw_within(stream, 2, ranges.ripple_hz)
        leg.size = draw_within(stream, 0, ranges.ripple_rad)
        leg.onset = uniform(stream, 1, -length, 0.0)
    leg.pace = 1.0 / length
    leg.until = leg.onset + length if (leg.kind == REPEATED) | (leg.kind == ZIGZAG) else math.inf


@equation
def _next_curve_leg(leg: SpoofLeg, span: CurveSpan, curves: Array, time: float) -> None:
    row = row_before(curves, span, time)
    after = min(row + 1, span.last)
    leg.onset, leg.origin, leg.size = curves[row, 0], curves[row, 1], curves[after, 1]
    leg.pace = 1.0 / max(curves[after, 0] - leg.onset, _INSTANT_S)
    leg.until = curves[after, 0] if row < span.last else math.inf


@equation
def update_spoof(leg: SpoofLeg, constants: DrawConstants, curves: Array, time: float) -> None:
    """Move on to the leg that holds at ``time``. A decoy's next leg is always due."""
    while time >= leg.until and leg.kind != DECOY:
        if leg.kind == GIVEN:
            _next_curve_leg(leg, constants.spoof_curve, curves, time)
        else:
            _next_random_leg(leg, constants)


@equation
def start_spoof(leg: SpoofLeg, constants: DrawConstants, curves: Array, stream: np.uint64) -> None:
    leg.stream, leg.count, leg.size, leg.until, leg.kind = stream, 0, 0.0, 0.0, GIVEN
    if constants.spoof_is_random:
        lot = uniform(stream, -1, 0.0, 1.0)
        leg.kind = 0
        while lot >= constants.spoof_thresholds[leg.kind]:
            leg.kind += 1
    update_spoof(leg, constants, curves, 0.0)


@equation
def _is_still_to_come(leg: SpoofLeg, time: float) -> bool:
    if leg.kind in (OFFSET, DRIFT, RIPPLE, DECOY, GIVEN):
        return False
    return leg.kind == NONE or (leg.count == 1 and time <= leg.onset)


@equation
def _redraw_end(leg: SpoofLeg, constants: DrawConstants, time: float, stream: np.uint64) -> None:
    """A ramp under way keeps its rate. Given that, a duration's density grows with its length."""
    rate, sizes = (leg.size - leg.origin) * leg.pace, constants.random_spoof.size_rad
    one, other = (sizes.low - leg.origin) / rate, (sizes.high - leg.origin) / rate
    least = max(constants.random_spoof.duration_s.low, time - leg.onset, min(one, other))
    most = min(constants.random_spoof.duration_s.high, max(one, other))
    if least < most:
        length = math.sqrt(uniform(stream, -2, least * least, most * most))
        leg.size, leg.pace = leg.origin + rate * length, 1.0 / length
        if leg.kind == REPEATED:
            leg.until = leg.onset + length


@equation
def _redraw_wait(leg: SpoofLeg, constants: DrawConstants, time: float, stream: np.uint64) -> None:
    """A repeated spoof between two of its ramps."""
    own, origin, count = leg.stream, leg.origin, leg.count - 1
    since = leg.onset - draw_within(own, 3 * count + 1, constants.random_spoof.onset_s)
    for attempt in range(MOST_TRIES + 1):
        leg.stream = substream(stream, attempt) if attempt < MOST_TRIES else own
        leg.size, leg.count, leg.until = origin, count, since
        _next_random_leg(leg, constants)
        if time <= leg.onset:
            return


@subroutine
def redraw_spoof(
    leg: SpoofLeg, constants: DrawConstants, curves: Array, time: float, stream: np.uint64
) -> None:
    """Draw again what the spoof has not shown by this time. A wave or a curve has shown all."""
    if _is_still_to_come(leg, time):
        own = leg.stream
        for attempt in range(MOST_TRIES + 1):
            tried = substream(stream, attempt) if attempt < MOST_TRIES else own
            start_spoof(leg, constants, curves, tried)
            if _is_still_to_come(leg, time):
                return
    elif leg.kind == REPEATED and time <= leg.onset:
        _redraw_wait(leg, constants, time, stream)
    elif leg.kind in (RAMP, REPEATED):
        leg.stream = stream
        if (time - leg.onset) * leg.pace < 1.0 and leg.size != leg.origin:
            _redraw_end(leg, constants, time, stream)

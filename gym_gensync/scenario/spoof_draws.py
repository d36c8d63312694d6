"""An episode's spoof as legs, compiled. The engine moves a decoy, which needs a plant."""

import math

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.random import uniform
from gym_gensync.plant.grid import CurveSpan, row_before
from gym_gensync.scenario.draws import DrawConstants, draw_within
from gym_gensync.sensors.spoof import (
    DECOY,
    DRIFT,
    GIVEN,
    NONE,
    OFFSET,
    OSCILLATING,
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


@subroutine
def _next_random_leg(leg: SpoofLeg, constants: DrawConstants) -> None:
    stream, counter = leg.stream, 3 * leg.count
    leg.count += 1
    leg.origin = leg.size
    leg.size = draw_within(stream, counter, constants.spoof_size) if leg.kind != NONE else 0.0
    leg.onset = leg.until + draw_within(stream, counter + 1, constants.spoof_onset)
    length = draw_within(stream, counter + 2, constants.spoof_duration)
    if leg.kind == OSCILLATING:
        length = draw_within(stream, counter + 2, constants.spoof_period)
    elif leg.kind == STEP:
        length = _INSTANT_S
        leg.onset -= 2 * _INSTANT_S
    elif leg.kind == OFFSET:
        leg.origin = leg.size
    elif leg.kind == ZIGZAG:
        length = 0.25 * draw_within(stream, 2, constants.spoof_period)
        if counter:
            leg.onset, leg.size, length = leg.until, -leg.origin, 2.0 * length
    elif leg.kind == DRIFT:
        rate = math.copysign(
            draw_within(stream, 0, constants.spoof_drift), uniform(stream, 1, -1, 1)
        )
        leg.onset, leg.size, length = 0.0, rate * _FOREVER_S, _FOREVER_S
    elif leg.kind == RIPPLE:
        length = 1.0 / draw_within(stream, 2, constants.ripple_frequency)
        leg.size = draw_within(stream, 0, constants.ripple_size)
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

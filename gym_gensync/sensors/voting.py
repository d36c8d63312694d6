"""Where enough readings agree. Each reading is an interval on a line, or an arc on the circle."""

import math

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.maths import wrap

# Lets an interval's own end count as inside it, however the sum was rounded.
_SLACK = 1e-9


@equation
def _apart(point: float, other: float, on_circle: bool) -> float:
    return wrap(point - other) if on_circle else point - other


@subroutine
def _votes(point: float, middles: Array, radii: Array, on_circle: bool) -> int:
    votes = 0
    for index in range(len(middles)):
        votes += abs(_apart(point, middles[index], on_circle)) <= radii[index] + _SLACK
    return votes


@equation
def _end(middles: Array, radii: Array, number: int) -> float:
    return middles[number // 2] + (radii[number // 2] if number % 2 else -radii[number // 2])


@subroutine
def agreed(middles: Array, radii: Array, liars: int, on_circle: bool) -> tuple[float, float]:
    """The middle and the radius of a span that holds every point that the truth could be.

    The truth lies within every honest reading, and so within all but ``liars`` of them. If no point
    does, more are lying than was allowed for. Then, as when all may lie, the radius is infinite,
    and the middle is that of the points with the most votes.
    """
    most, anchor, needed = 0, 0.0, len(middles) - liars
    for number in range(2 * len(middles)):
        votes = _votes(_end(middles, radii, number), middles, radii, on_circle)
        if votes > most:
            most, anchor = votes, _end(middles, radii, number)
    known = 0 < needed <= most
    low = high = 0.0
    # The set's own ends are among those of the readings.
    for number in range(2 * len(middles)):
        point = _end(middles, radii, number)
        if _votes(point, middles, radii, on_circle) >= (needed if known else most):
            apart = _apart(point, anchor, on_circle)
            low, high = min(low, apart), max(high, apart)
    # Arcs are measured from the anchor both ways round, which fails if the set holds the far side.
    if on_circle and _votes(anchor + math.pi, middles, radii, True) >= needed:
        known = False
    middle = _apart(anchor + 0.5 * (low + high), 0.0, on_circle)
    return middle, 0.5 * (high - low) if known else math.inf

"""How fast a real machine can move, found by driving its own equations hard.

A linearised loop knows nothing of deadbands, ceilings or wind-up. So many copies of the unit, at
corners of the spread, are pushed to and fro at full rate, and their extremes are kept. This is a
search and no proof, so ``bound`` adds a margin.
"""

import functools
import math
from typing import Any, NamedTuple

import numba
import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import entry_point, equation
from gym_gensync.compiled.maths import clip
from gym_gensync.compiled.random import substream, uniform
from gym_gensync.compiled.records import LANES, Layout
from gym_gensync.compiled.references import block_reader, packed_reader
from gym_gensync.plant.field.machines import RealMachine
from gym_gensync.plant.field.response import LOAD, SET_POINT, Loop
from gym_gensync.plant.field.rotor import Controlled
from gym_gensync.plant.field.unit import (
    Unit,
    UnitConstants,
    advance_units,
    settle_unit,
)
from gym_gensync.plant.field.unit_data import corner_words, filled, unspread_constants

_COPIES, _TICKS, _LONGEST_TICK_S = 192, 6000, 0.025
# Each push lasts from the first of these to a longest, which each copy draws up to the second.
_SHORTEST_S, _LONGEST_S = 0.05, 100.0
_RESTING_SHARE, _PUMPING_SHARE, _MOST_LAGS = 0.1, 0.3, 12
# A search that is twenty times as long finds a few hundredths more, or a fifth more with wind-up.
_CONFIRMING_SHARE, _MARGIN, _ROUNDING = 0.96, 1.3, 1e-9
SPEED, ACCELERATION, VOLTAGE = range(3)


class Extremes(NamedTuple):
    """The largest sizes that were reached, in pu and seconds."""

    speed: float = 0.0
    acceleration: float = 0.0
    """The steady one that would move the speed and the angle as far over the window."""
    jerk: float = 0.0
    """The same, for how far the speed leaves its tangent."""
    voltage_rate: float = 0.0
    bend: float = math.inf
    """How far the speed left the straight line between two frames, if it was seen between them."""


def bound(linear: float, found: float, share: float = _CONFIRMING_SHARE) -> float:
    """The linearised loop's limit if the whole loop kept to this share of it, or else more."""
    return linear if found <= share * linear + _ROUNDING else _MARGIN * found


class Loading(NamedTuple):
    """The load on an island's machine, in pu. It is at nominal speed under the ``nominal`` one."""

    low: float
    high: float
    rate: float
    nominal: float


class Course:
    """How one loop of one copy is pushed."""

    direction: float
    until: float
    count: int
    rate: float
    """Its speed's acceleration, or its voltage's rate, when it was last steered."""
    growth: float


class Copy:
    unit: Unit
    stream: np.uint64
    longest_s: float
    pumps: int
    """Whether it also turns round whenever the answer to a push has peaked."""
    speed: Course
    voltage: Course


class Drive:
    unit: UnitConstants
    held_ticks: int
    """For how many ticks a push is held, as an action is for a control period."""
    speed_rate: float
    voltage_rate: float
    load: Loading


_COPY, _DRIVE = Layout(Copy, LANES), Layout(Drive, 1)
_copies_at, _drive_in = block_reader(_COPY), packed_reader(_DRIVE)


@equation
def _steer(course: Course, copy: Copy, number: int, time: float, rate: float) -> None:
    """Take in the loop's answer, and choose the next push."""
    growth = rate - course.rate
    if copy.pumps and growth * course.growth < 0.0 and rate * course.direction > 0.0:
        course.direction = -course.direction
    course.rate, course.growth = rate, growth
    if time >= course.until:
        course.count += 1
        stream = substream(substream(copy.stream, number), course.count)
        length = _SHORTEST_S * (copy.longest_s / _SHORTEST_S) ** math.sqrt(uniform(stream, 0, 0, 1))
        turned = -course.direction if course.direction else np.sign(uniform(stream, 1, -1, 1))
        course.direction = turned if uniform(stream, 2, 0, 1) > _RESTING_SHARE else 0.0
        course.until = time + length


@equation
def _push(part: Controlled, direction: float, rate: float, load: Loading, h: float) -> None:
    part.setter.rate = direction * rate
    reached = clip(part.load - direction * load.rate * h, load.low, load.high)
    part.load_slope = (reached - part.load) / h


@entry_point
def _drive(memory: Array, packed: Array, paths: Array) -> None:
    """Fill ``paths[quantity, tick, copy]``."""
    drive = _drive_in(packed)
    for first in range(0, paths.shape[2], LANES):
        copies = _copies_at(memory, first, LANES)
        for copy in copies:
            settle_unit(copy.unit, drive.unit, copy.unit.rotor.speed, copy.unit.winding.voltage)
        for tick in range(paths.shape[1]):
            for number, copy in enumerate(copies, first):
                rotor, winding, h = copy.unit.rotor, copy.unit.winding, copy.unit.step
                paths[SPEED, tick, number] = rotor.speed
                paths[ACCELERATION, tick, number] = rotor.acceleration
                paths[VOLTAGE, tick, number] = winding.voltage
                if tick % drive.held_ticks == 0:
                    rise = winding.voltage - paths[VOLTAGE, max(tick - 1, 0), number]
                    _steer(copy.speed, copy, 0, tick * h, rotor.acceleration)
                    _steer(copy.voltage, copy, 1, tick * h, rise)
                _push(rotor, copy.speed.direction, drive.speed_rate, drive.load, h)
                _push(winding, copy.voltage.direction, drive.voltage_rate, drive.load, h)
            advance_units(copies[0].unit, LANES, drive.unit)


@functools.lru_cache(maxsize=256)
def extremes(
    machine: RealMachine,
    loops: tuple[Loop, Loop],
    nominal_speed_rad_s: float,
    period_s: float = 0.0,
    window_s: float = 0.0,
    load: Loading | None = None,
) -> Extremes:
    """Those of a follower whose setters are worked or, given a ``load``, of an island's machine.

    Each push is held for ``period_s``. A quick shudder is averaged over ``window_s``, as it is by
    a breaker that takes so long.
    """
    if numba.config.DISABLE_JIT:  # As plain Python, the search would take hours.
        return Extremes()
    held = max(math.ceil(period_s / _LONGEST_TICK_S - 1e-9), 1)
    tick_s = period_s / held if held > 1 else _LONGEST_TICK_S
    drive = {
        "unit": unspread_constants(machine, loops, tick_s),
        "held_ticks": held,
        "speed_rate": 0.0 if load else machine.speed_rate_pu_s,
        "voltage_rate": 0.0 if load else machine.voltage_rate_pu_s,
        "load": load,
    }
    paths = np.empty((3, _TICKS, _COPIES))
    _drive(_copies(machine, loops, nominal_speed_rad_s, tick_s, load), _DRIVE.pack(drive), paths)
    return _extremes_of(paths, held, tick_s, max(window_s, tick_s))


def _extremes_of(paths: Array, held: int, tick_s: float, window_s: float) -> Extremes:
    speeds, accelerations, voltages = paths
    angles = (np.cumsum(speeds, axis=0) - speeds / 2) * tick_s
    longest, gained, turned, bent = math.ceil(window_s / tick_s - 1e-9), 0.0, 0.0, 0.0
    now = slice(0, _TICKS - longest, held)
    for lag in np.unique(np.geomspace(1, longest, _MOST_LAGS).round().astype(int)).tolist():
        # The last lag may overshoot the window, and is then scaled back.
        later, lag_s = slice(lag, _TICKS - longest + lag, held), lag * tick_s
        change, over_s = speeds[later] - speeds[now], max(lag_s, window_s)
        gained = max(gained, _size(change) / over_s)
        turned = max(turned, _size(angles[later] - angles[now] - speeds[now] * lag_s) / over_s**2)
        bent = max(bent, _size(change - accelerations[now] * lag_s) / over_s**2)
    voltage_rate = _size(np.diff(voltages, axis=0)) / tick_s
    return Extremes(
        _size(speeds), max(gained, 2 * turned), 2 * bent, voltage_rate, _bend(speeds, held)
    )


def _bend(speeds: Array, held: int) -> float:
    frames = speeds[::held]
    rises, before = np.diff(frames, axis=0), frames[:-1]
    between = (speeds[tick::held][: len(rises)] - rises * tick / held for tick in range(1, held))
    return max((_size(own - before) for own in between), default=math.inf)


def _size(values: Array) -> float:
    return float(np.abs(values).max())


def _copies(
    machine: RealMachine,
    loops: tuple[Loop, Loop],
    nominal_speed_rad_s: float,
    tick_s: float,
    load: Loading | None,
) -> Array:
    generator, source = np.random.default_rng(0), LOAD if load else SET_POINT
    given = corner_words(machine, loops, nominal_speed_rad_s, source, generator, _COPIES)
    given |= _starts(machine, load, generator.choice([-1.0, 0.0, 1.0], _COPIES))
    given |= {
        "step": tick_s,
        "stream": generator.integers(2**63, size=_COPIES),
        "longest_s": _LONGEST_S * (2 * _SHORTEST_S / _LONGEST_S) ** generator.random(_COPIES),
        "pumps": generator.random(_COPIES) < _PUMPING_SHARE,
    }
    return filled(_COPY, machine, _COPIES, given)


def _starts(machine: RealMachine, load: Loading | None, sides: Array) -> dict[str, Any]:
    """Steady states in the middle and at both ends, since a slow push may never get to those."""
    if load is None:
        exciter, span = machine.exciter, machine.voltage_range_pu
        voltage = np.clip(1 + sides * span, exciter.EMIN, exciter.EMAX)
        return {"rotor.speed": sides * machine.speed_range_pu, "winding.voltage": voltage}
    level = (load.low + load.high + sides * (load.high - load.low)) / 2
    speed = machine.governor.droop * (load.nominal - level)
    return {"rotor.speed": speed, "winding.voltage": 1, "rotor.load": level, "winding.load": level}

"""The random course of a bus: the interconnection's frequency, and any bus's voltage.

White noise is held over ticks of fixed length. The course then depends on the seed alone, and not
on the control period or on when the contacts meet.
"""

import math
from typing import NamedTuple

import numpy as np

from gym_gensync.compiled.integrators import runge_kutta
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.random import normal_pair, substream, uniform
from gym_gensync.compiled.states import load, store

TICK_S = 0.1
# Times are sums of floats: one that is this close to a tick has reached it.
_SAME_TICK = 1e-6
_PER_ROOT_TICK = 1 / math.sqrt(TICK_S)


class Course(NamedTuple):
    turned: float
    speed: float
    imbalance: float
    """ΔP − c2 ∫f, in rad/s²."""
    voltage: float
    """Less the episode's level."""


class Wander:
    course: Course
    stream: np.uint64
    voltage_level: float
    dispatch_tick: float
    """The tick at which the next dispatch is due."""


class WanderConstants:
    c1: float
    c2: float
    speed_intensity: float
    dispatch: float
    dispatch_ticks: float
    settling_steps: int
    voltage_level: float
    voltage_intensity: float
    voltage_decay: float


@equation
def tick_at(time: float) -> float:
    return np.floor(time * (1 / TICK_S) + _SAME_TICK)


@equation
def _rates(
    elapsed: float, x: Course, constants: WanderConstants, push: float, voltage_push: float
) -> Course:
    return Course(
        x.speed,
        x.imbalance - constants.c1 * x.speed + push,
        -constants.c2 * x.speed,
        voltage_push - constants.voltage_decay * x.voltage,
    )


@subroutine
def start_wander(wander: Wander, constants: WanderConstants, stream: np.uint64) -> None:
    """The noise's stationary motion, plus what is left of the last dispatch."""
    wander.stream = substream(stream, 0)
    wander.voltage_level = 1.0 + constants.voltage_level * uniform(stream, 1, -1.0, 1.0)
    wander.dispatch_tick = np.floor(uniform(stream, 2, 0.0, constants.dispatch_ticks))
    left = Course(0.0, 0.0, constants.dispatch * uniform(stream, 3, -1.0, 1.0), 0.0)
    h = TICK_S * (constants.dispatch_ticks - wander.dispatch_tick) / constants.settling_steps
    for _ in range(constants.settling_steps):
        left = runge_kutta(_rates, left, h, (constants, 0.0, 0.0))
    first, second = normal_pair(stream, 4)
    speed_std = constants.speed_intensity / math.sqrt(2.0 * constants.c1)
    voltage_std = constants.voltage_intensity / math.sqrt(2.0 * constants.voltage_decay)
    speed = left.speed + speed_std * first
    imbalance = left.imbalance + speed_std * math.sqrt(constants.c2) * second
    store(wander.course, Course(0.0, speed, imbalance, voltage_std * normal_pair(stream, 5)[0]))


@equation
def advance_wander(wander: Wander, constants: WanderConstants, time: float, h: float) -> None:
    """A step that lies within one tick. ``course.turned`` is then what the bus has turned by."""
    tick, now = tick_at(time), load(wander.course, Course)
    number = np.int64(tick)
    due = 1.0 if tick >= wander.dispatch_tick else 0.0
    change = due * constants.dispatch * uniform(wander.stream, -1 - number, -1.0, 1.0)  # type: ignore[arg-type]
    wander.dispatch_tick += due * constants.dispatch_ticks
    first, second = normal_pair(wander.stream, number)  # type: ignore[arg-type]
    push = constants.speed_intensity * _PER_ROOT_TICK * first
    voltage_push = constants.voltage_intensity * _PER_ROOT_TICK * second
    now = Course(0.0, now.speed, now.imbalance + change, now.voltage)
    store(wander.course, runge_kutta(_rates, now, h, (constants, push, voltage_push)))

"""The phasor measurement unit, and what the follower makes of its frames."""

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import wrap
from gym_gensync.compiled.random import normal_pair, uniform

MOST_PMUS = 16


class Pmu:
    noise_stream: np.uint64
    dropout_stream: np.uint64
    offset: float
    """Its fixed error: its transformer's, and that of its place on the grid."""
    spoofed: float
    """1 if it carries the episode's spoof, and otherwise 0."""
    frame: float
    """The frame on its way to the follower."""
    angle: float
    """The last frame received, unwrapped."""
    angle_time: float
    fresh: int
    bus_speed: float
    """The rate of the received angles, through a first-order low-pass filter."""


class PmuConstants:
    noise_std: float
    dropout_probability: float
    latency_frames: int
    frame_period: float
    filter_time: float


@equation
def false_angle(pmu: Pmu, spoof: float) -> float:
    """What this PMU adds to the bus's angle, apart from noise."""
    return pmu.spoofed * spoof + pmu.offset


@equation
def take_frame(pmu: Pmu, constants: PmuConstants, number: int, spoofed_angle: float) -> None:
    pmu.frame = spoofed_angle + constants.noise_std * normal_pair(pmu.noise_stream, number)[0]


@equation
def delay_frame(pmu: Pmu, constants: PmuConstants, number: int, in_transit: Array) -> None:
    """Swap the new frame for the one that has waited out the latency."""
    place = number % constants.latency_frames
    in_transit[place], pmu.frame = pmu.frame, in_transit[place]


@equation
def draw_dropout(pmu: Pmu, constants: PmuConstants, number: int, on: bool) -> None:
    """Decide whether the frame arrives. Where none is ever dropped, this can be left out."""
    kept = uniform(pmu.dropout_stream, number, 0.0, 1.0) >= constants.dropout_probability
    pmu.fresh = (kept & on) | ((pmu.fresh != 0) & (not on))


@equation
def receive_frame(pmu: Pmu, constants: PmuConstants, time: float, on: bool) -> None:
    """Unless it is dropped or the PMU is off, unwrap the frame, which is only known modulo 2π."""
    weight = 1.0 if (pmu.fresh != 0) & on else 0.0
    change, interval = weight * wrap(pmu.frame - pmu.angle), weight * (time - pmu.angle_time)
    pmu.bus_speed += (change - pmu.bus_speed * interval) / (interval + constants.filter_time)
    pmu.angle += change
    pmu.angle_time = weight * time + (1.0 - weight) * pmu.angle_time


@equation
def switch_on(
    pmu: Pmu, constants: PmuConstants, angle: float, speed: float, in_transit: Array
) -> None:
    """Receive the first frame. Those already in transit saw the bus turn at its present speed."""
    for number in range(-constants.latency_frames, 1):
        take_frame(pmu, constants, number, angle + speed * number * constants.frame_period)
        if constants.latency_frames:
            delay_frame(pmu, constants, number, in_transit)
    pmu.angle = pmu.frame
    pmu.angle_time = 0.0
    pmu.fresh = 1
    pmu.bus_speed = 0.0

"""A sensor from outside the package: a slip meter, which is wired to the bus and needs no clock.

It has its own keywords, an action that powers it, and two entries of the observation. It also adds
a condition to the certificate. docs/extending.md points here as an example.
"""

import sys
from typing import Annotated

import numpy as np
from pydantic import Field

import gym_gensync
from gym_gensync import DISCLOSED, Entry, Proof
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.random import normal_pair
from gym_gensync.plant.grid import slip

READING, IS_ON = "metered_slip_rad_s", "meter_is_on"


class SlipMeterParameters(gym_gensync.Parameters):
    slip_meter: bool = False
    """Whether a slip meter is fitted."""
    meter_noise_rad_s: Annotated[float, Field(ge=0, le=1)] = 0.01
    """The standard deviation of the white noise in its reading, in rad/s."""
    meter_limit_rad_s: Annotated[float, Field(gt=0), DISCLOSED] = 0.2
    """The largest reading at which the certificate can hold, in rad/s."""


class State:
    stream: np.uint64
    meter_power: float
    metered_slip_rad_s: float
    meter_is_on: float


class Constants:
    meter_noise_rad_s: float


class Margins:
    meter_limit_rad_s: float
    entry: int
    kept: int


@equation
def switch_on(slot, settings, start):
    slot.slip_meter.metered_slip_rad_s = slot.slip_meter.meter_is_on = 0.0


@equation
def measure(block, settings):
    """A meter whose power is cut keeps its last reading."""
    for slot in block:
        meter = slot.slip_meter
        if slot.running:
            meter.meter_is_on = 1.0 if meter.meter_power > -0.5 else 0.0
            noise = settings.slip_meter.meter_noise_rad_s * normal_pair(meter.stream, slot.steps)[0]
            if meter.meter_is_on:
                meter.metered_slip_rad_s = slip(slot.grid) + noise


@equation
def follow(kept, observation, margins, starts):
    own = margins.slip_meter
    is_small = abs(observation[own.entry]) <= own.meter_limit_rad_s
    kept[own.kept] = observation[own.entry + 1] if is_small else 0.0


@equation
def narrow(proof, kept, margins):
    phase, phase_radius, slip, slip_radius, holds = proof
    return Proof(
        phase, phase_radius, slip, slip_radius, holds and kept[margins.slip_meter.kept] > 0
    )


class SlipMeter(gym_gensync.Sensor):
    name = "slip_meter"
    equations = sys.modules[__name__]
    parameters = SlipMeterParameters
    actions = ("meter_power",)
    observations = (Entry(READING, -50.0, 50.0), Entry(IS_ON, 0.0, 1.0))

    def margins(self, nominal, room):
        return {"entry": nominal.spaces.observation_names.index(READING), "kept": room.reserve(1)}


gym_gensync.register_sensor(SlipMeter())

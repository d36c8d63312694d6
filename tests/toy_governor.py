"""A governor from outside the package: a droop, and one lag from the valve to the torque.

docs/extending.md points here as an example.
"""

import sys
from typing import NamedTuple

import gym_gensync
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip
from gym_gensync.plant.field.control import Droop, Lag, Limit
from gym_gensync.plant.field.rotor import speed_error, swing, without_windup


class OneLag(gym_gensync.Governor):
    model = "ONELAG"
    equations = sys.modules[__name__]
    limits = ("PMIN", "PMAX")

    R: Droop = 0.05
    """The droop, which is the share by which the speed falls for each pu of power."""
    T: Lag = 0.05
    """The lag, in seconds."""
    PMIN: Limit = 0.0
    """The least torque, in pu."""
    PMAX: Limit = 1.0
    """The most torque, in pu."""


class State(NamedTuple):
    turned: float
    speed: float
    torque: float


@equation
def settle(p, rotor):
    rotor.reference = rotor.loss + rotor.load
    return State(0.0, rotor.speed, rotor.reference)


@equation
def rates(elapsed, x, p, rotor):
    torque = clip(x.torque, p.PMIN, p.PMAX)
    asked = rotor.reference + speed_error(rotor, elapsed, x.speed) / p.R
    rate = without_windup(torque, (asked - torque) / p.T, p.PMIN, p.PMAX)
    return State(x.speed, swing(rotor, elapsed, torque), rate)


@equation
def limit(x, p):
    x.torque = clip(x.torque, p.PMIN, p.PMAX)


gym_gensync.register_governor(OneLag)

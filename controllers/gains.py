"""The law by which a real machine's speed setter steers the phase, and its gains for one machine.

The phase sets a wanted slip. What the slip lacks, less a share of the acceleration, sets how far
the set point leads the speed.
"""

import cmath
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import TURN, wrap
from gym_gensync.plant.field.plant import Setters, setters_of
from gym_gensync.plant.field.response import SET_POINT

from .rehearsal import Rehearsal, Site, Trial

# The loop is shaped to cross over where the setter's top rate can just swing the phase by this.
_SWING_RAD, _PHASE_MARGIN_RAD, _PHASE_BELOW_SLIP = 0.3, math.radians(60), 3.0
_FREQUENCIES_RAD_S = np.geomspace(0.01, 10, 100)
# A rehearsal counts a closure once the errors have been within these shares for about so long.
_SHARES, _DWELL_S = (0.25, 0.5, 0.5), 0.3
_CREEP_RAD, _CREEP_SHARE = 0.05, 0.1


class Steering(NamedTuple):
    phase_per_s: float
    """The wanted slip for each radian, close to synchronism."""
    braking_rad_s2: float
    """The braking with which an approach is planned."""
    stopping_rad_s2: float
    """The braking with which it works out the turn to aim at."""
    slip: float
    """How far the set point leads for each rad/s of slip that is lacking."""
    yielding_s: float
    """How far it falls back for each rad/s² of acceleration."""
    crossing_rad_s: float
    """It crosses the deadband once it is to lead by about this much."""
    creep_rad_s: float = 0.0
    """A further wanted slip toward the window. A machine that needs a steady lead, as one with
    damping does, would otherwise come to rest outside it.
    """


class Gains(NamedTuple):
    """Those of ``steering="fixed"``, which ``benchmarks/tune.py`` finds.

    τ stands for the machine's ``speed_response_s``. The dead time is a control period, and the time
    that the setter takes over the deadband.
    """

    phase: float = 3.74
    """The wanted slip for each radian is this over τ + ``lag_s`` + the dead time."""
    lag_s: float = 4.34
    braking: float = 0.549
    """As a share of the setter's rate, like the next."""
    stopping: float = 0.587
    slip: float = 2.34
    acceleration: float = 0.114
    """For each rad/s² it yields by this many τ, and by ``coasting`` dead times."""
    coasting: float = 3.86
    crossing_rad_s: float = 0.0802

    def steering(self, setters: Setters, period_s: float) -> Steering:
        rate, response_s = setters.speed_rate_rad_s2, setters.speed_response_s
        dead_s = period_s + setters.deadband_rad_s / rate
        return Steering(
            self.phase / (response_s + self.lag_s + dead_s),
            self.braking * rate,
            self.stopping * rate,
            self.slip,
            # Within its deadband a machine coasts, and would hunt from edge to edge.
            self.acceleration * response_s + self.coasting * dead_s,
            self.crossing_rad_s,
        )


@equation
def approach_slip(phase: Array, slip: Array, most: float, gain: float, planned: float) -> Array:
    """The slip to have: nearly time-optimal far from synchronism, and ``gain`` × phase close to it.

    It aims at the whole turn nearest to where braking at ``most`` would stop, and plans to brake
    at ``planned``.
    """
    phase = phase - TURN * np.rint((phase + slip * np.abs(slip) / (2 * most)) / TURN)
    knee = planned / gain
    return -np.sign(phase) * (np.sqrt(knee**2 + 2 * planned * np.abs(phase)) - knee)


@equation
def setter_rate(
    own: Steering, band: float, period_s: float, phase: Any, slip: Any, acceleration: Any, lead: Any
) -> Any:
    """How fast to move the set point, in rad/s². It now leads the speed by ``lead``."""
    wanted = approach_slip(phase, slip, own.stopping_rad_s2, own.phase_per_s, own.braking_rad_s2)
    wanted = wanted - own.creep_rad_s * np.tanh(wrap(phase) * (1.0 / _CREEP_RAD))
    aim = own.slip * (wanted - slip) - own.yielding_s * acceleration
    aim = aim + band * np.tanh(aim / own.crossing_rad_s)
    return (aim - lead) / max(period_s, 0.1) + acceleration


@equation
def _law(trial: Trial, own: Steering, stage: Any) -> tuple[float, float]:
    state = trial.phase, trial.slip, trial.misreading * trial.acceleration, trial.lead
    rate = setter_rate(own, stage.deadband_rad_s, stage.period_s, *state)
    far = (wrap(trial.phase) / (_SHARES[0] * stage.phase_limit_rad)) ** 2
    far += (trial.slip / (_SHARES[1] * stage.slip_limit_rad_s)) ** 2
    far += (trial.acceleration / (_SHARES[2] * stage.rate_rad_s2)) ** 2
    return rate / stage.rate_rad_s2, 1.0 / (_DWELL_S * (1.0 + far**4))


_REHEARSAL = Rehearsal(_law, Steering)


def linear_design(site: Site) -> Steering:
    """Shape the slip's loop from the machine's own, and put the phase's loop well below it."""
    poles, weights = site.loops[0].nominal.modes(SET_POINT)
    followed = (weights / (1j * _FREQUENCIES_RAD_S[:, None] - poles)).sum(axis=1)
    is_too_fast = site.rate_rad_s2 * abs(followed) < _SWING_RAD * _FREQUENCIES_RAD_S**2
    place = int(np.argmax(np.append(is_too_fast[:-1], True)))
    crossover, closed = _FREQUENCIES_RAD_S[place], followed[place]
    # From the set point's lead to the speed, a control period late.
    plant = closed / (1 - closed) * cmath.exp(-1j * crossover * site.period_s)
    needed = cmath.exp(1j * (_PHASE_MARGIN_RAD - math.pi)) / plant
    slip, damping = (max(part, 0.2 * abs(needed)) for part in (needed.real, needed.imag))
    braking = _SWING_RAD * crossover**2
    band = max(2 * math.pi * site.machine.deadband_hz, 0.01)
    steering = crossover / _PHASE_BELOW_SLIP, braking, braking, slip, damping / crossover, band / 3
    return Steering(*map(float, steering))


@functools.lru_cache(maxsize=256)
def designed_steering(site: Site) -> Steering:
    """The fixed gains also enter the rehearsal, since they suit the quickest machines."""
    setters = setters_of(site.machine, site.loops, site.nominal_speed_rad_s)
    designs = [linear_design(site), Gains().steering(setters, site.period_s)]
    designs = [own._replace(creep_rad_s=_CREEP_SHARE * site.slip_limit_rad_s) for own in designs]
    return _REHEARSAL.refined(site, designs, Steering._fields)

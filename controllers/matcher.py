"""The speed matcher of ``pulse``, and its settings for one machine."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import TURN
from gym_gensync.plant.field.response import SET_POINT

from .rehearsal import Rehearsal, Site, Trial

DESIGNED = ("gain", "damping", "longest_s", "settling")
"""The settings that are designed for the machine. The others say what the engineer wants."""
# A step has settled once it stays within this share of its size.
_SETTLED_SHARE = 0.15
# A machine that rings cannot be waited for. It does better with frequent pulses that damp it.
_DAMPING = {"gain": 0.1, "damping": 1.0, "settling": 0.1}


class Matcher(NamedTuple):
    """The fields of ``PulseSettings`` that move the speed, and the machine's response time."""

    aim: float
    band: float
    gain: float
    damping: float
    shortest_s: float
    longest_s: float
    pause_s: float
    settling: float
    top_slip: float
    response_s: float


@equation
def speed_pulse_s(
    own: Matcher, limit_rad_s: float, rate_rad_s2: float, slip: Any, before: Any
) -> Any:
    """The signed length of the pulse that this slip asks for. It was ``before`` at the last."""
    lacking = own.aim * limit_rad_s - slip
    move = own.gain * lacking - own.damping * (slip - before)
    length = np.abs(move) / rate_rad_s2
    length = np.sign(move) * np.minimum(np.maximum(length, own.shortest_s), own.longest_s)
    return length * (np.abs(lacking) > own.band * limit_rad_s)


@equation
def go_on(
    pause_s: float, settling_s: Any, period_s: float, asked_s: Any, pulse_s: Any, wait_s: Any
) -> tuple[Any, Any, Any]:
    """Begin a pulse if the wait is over. It gives the action, and what is left of pulse and wait.

    A pulse that ends within a control period is a fraction of a whole action.
    """
    begins = (wait_s <= 0) & (asked_s != 0)
    pulse_s = begins * asked_s + (1 - begins) * pulse_s
    rest_s = np.abs(asked_s) + pause_s + settling_s
    given_s = np.minimum(np.maximum(pulse_s, -period_s), period_s)
    return given_s / period_s, pulse_s - given_s, begins * rest_s + (1 - begins) * wait_s - period_s


@equation
def _law(trial: Trial, own: Matcher, stage: Any) -> tuple[float, float]:
    """A slip that is fit to close at brings the phase through the window once in each turn.

    The longer that has failed to happen, the sooner it must.
    """
    limit, slip = stage.slip_limit_rad_s, trial.slip
    asked_s = speed_pulse_s(
        own, limit, stage.rate_rad_s2 * trial.misreading, slip, trial.earlier_slip
    )
    if trial.wait_s <= 0 and asked_s != 0:
        trial.earlier_slip = slip
    action, trial.pulse_s, trial.wait_s = go_on(
        own.pause_s,
        own.settling * own.response_s,
        stage.period_s,
        asked_s,
        trial.pulse_s,
        trial.wait_s,
    )
    return action, slip * (0.0 < slip <= own.top_slip * limit) / (
        TURN * math.sqrt(max(trial.still_open, 0.01))
    )


_REHEARSAL = Rehearsal(_law, Matcher)


def linear_design(site: Site, given: Matcher) -> Matcher:
    """Wait until the machine's own step has settled, and allow for its overshoot."""
    times, values = site.loops[0].nominal.step_response(SET_POINT)
    settled_s = times[np.flatnonzero(abs(values / values[-1] - 1) > _SETTLED_SHARE)[-1]]
    return given._replace(
        gain=1 / float(values.max()), settling=float(settled_s) / given.response_s
    )


@functools.lru_cache(maxsize=256)
def designed_matcher(site: Site, given: Matcher, free: tuple[str, ...]) -> Matcher:
    """Only the ``free`` settings change."""
    tried = linear_design(site, given), given._replace(**_DAMPING)
    designs = [given._replace(**{name: getattr(own, name) for name in free}) for own in tried]
    return _REHEARSAL.refined(site, designs, free)

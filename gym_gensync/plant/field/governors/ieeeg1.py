"""IEEEG1: a steam turbine of up to four stages, whose valve is moved by a servo."""

import sys
from typing import Any, NamedTuple, Self

from pydantic import model_validator

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip
from gym_gensync.plant.field.control import Fall, Gain, Governor, Lag, Lead, Limit, Share
from gym_gensync.plant.field.rotor import Rotor, lead_lag, speed_error, swing, without_windup


class Ieeeg1(Governor):
    """The standard model IEEEG1: a steam turbine of up to four stages, on one shaft.

    The speed's error passes through K (1 + T2 s) / (1 + T1 s), and a servo moves the valve to that
    within limits on its rate and its opening. The steam then passes four lags in turn. Each stage
    gives a share of the torque, which is the sum of its two fractions. All but the servo's lag may
    be 0.

    The defaults are from ANDES's WECC case.
    """

    model, equations = "IEEEG1", sys.modules[__name__]
    limits = ("PMIN", "PMAX")
    """The names of the parameters that are the valve's lower and upper limit."""
    settings = ("Uo", "Uc", *(f"K{number}" for number in range(1, 9)))
    """The names of further parameters that ``parameter_spread`` does not vary."""
    leads = (("T2", "T1"),)
    """The names of each lead and of the lag that it needs."""

    K: Gain = 20.0
    """The gain, in pu of the valve's opening for each pu of speed. It is one over the droop."""
    T1: Lead = 0.1
    """The governor's lag, in seconds."""
    T2: Lead = 0.0
    """The governor's lead, in seconds."""
    T3: Lag = 0.2
    """The servo's lag, in seconds."""
    Uo: Gain = 1.0
    """The valve's top rate of opening, in pu/s."""
    Uc: Fall = -1.0
    """The valve's top rate of closing, in pu/s. It is negative."""
    PMAX: Limit = 0.95
    """The valve's widest opening, in pu."""
    PMIN: Limit = 0.0
    """The valve's least opening, in pu."""
    T4: Lead = 0.1
    """The lag of the first stage, which is the steam chest, in seconds."""
    K1: Share = 0.0
    """The first stage's high-pressure fraction of the torque. It has no unit."""
    K2: Share = 0.0
    """The first stage's low-pressure fraction. It has no unit."""
    T5: Lead = 0.0
    """The lag of the second stage, in seconds."""
    K3: Share = 0.0
    """The second stage's high-pressure fraction. It has no unit."""
    K4: Share = 0.0
    """The second stage's low-pressure fraction. It has no unit."""
    T6: Lead = 0.0
    """The lag of the third stage, in seconds."""
    K5: Share = 0.3
    """The third stage's high-pressure fraction. It has no unit."""
    K6: Share = 0.0
    """The third stage's low-pressure fraction. It has no unit."""
    T7: Lead = 8.72
    """The lag of the fourth stage, in seconds."""
    K7: Share = 0.7
    """The fourth stage's high-pressure fraction. It has no unit."""
    K8: Share = 0.0
    """The fourth stage's low-pressure fraction. It has no unit."""

    @property
    def droop(self) -> float:
        """The share by which the steady speed falls for each pu of load."""
        return 1 / (self.K * _whole(self))

    @model_validator(mode="after")
    def _gives_torque(self) -> Self:
        if _whole(self) < 0.01:
            raise ValueError("the fractions K1 to K8 should add up to about 1, and give no torque")
        return self


class State(NamedTuple):
    turned: float
    speed: float
    error: float
    valve: float
    first: float
    second: float
    third: float
    fourth: float


@equation
def _whole(p: Ieeeg1) -> float:
    return p.K1 + p.K2 + p.K3 + p.K4 + p.K5 + p.K6 + p.K7 + p.K8


@equation
def settle(p: Ieeeg1, rotor: Rotor) -> State:
    rotor.reference = rotor.loss + rotor.load
    valve = rotor.reference / _whole(p)
    return State(0.0, rotor.speed, 0.0, valve, valve, valve, valve, valve)


@equation
def rates(elapsed: float, x: State, p: Ieeeg1, rotor: Rotor) -> State:
    valve = clip(x.valve, p.PMIN, p.PMAX)
    error, error_rate = lead_lag(speed_error(rotor, elapsed, x.speed), x.error, p.T2, p.T1)
    asked = rotor.reference * (1.0 / _whole(p)) + p.K * error
    first, first_rate = lead_lag(valve, x.first, 0.0, p.T4)
    second, second_rate = lead_lag(first, x.second, 0.0, p.T5)
    third, third_rate = lead_lag(second, x.third, 0.0, p.T6)
    fourth, fourth_rate = lead_lag(third, x.fourth, 0.0, p.T7)
    torque = (p.K1 + p.K2) * first + (p.K3 + p.K4) * second
    torque += (p.K5 + p.K6) * third + (p.K7 + p.K8) * fourth
    return State(
        x.speed,
        swing(rotor, elapsed, torque),
        error_rate,
        without_windup(valve, clip((asked - valve) * (1.0 / p.T3), p.Uc, p.Uo), p.PMIN, p.PMAX),
        first_rate,
        second_rate,
        third_rate,
        fourth_rate,
    )


@equation
def limit(x: Any, p: Ieeeg1) -> None:
    x.valve = clip(x.valve, p.PMIN, p.PMAX)

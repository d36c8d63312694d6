"""IEESGO: a steam turbine with a steam chest, a reheater and a crossover."""

import sys
from typing import Any, NamedTuple

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip
from gym_gensync.plant.field.control import Gain, Governor, Lead, Limit, Share
from gym_gensync.plant.field.rotor import Rotor, lead_lag, speed_error, swing


class Ieesgo(Governor):
    """The standard model IEESGO: a steam turbine with a steam chest, a reheater and a crossover.

    The speed's error passes through K1 (1 + T2 s) / ((1 + T1 s) (1 + T3 s)), and sets the valve
    within its limits. The steam then passes the three lags in turn. Any lag may be 0.

    The defaults are from ANDES's Nordic 44 case, unless marked as assumed.
    """

    model, equations = "IEESGO", sys.modules[__name__]
    limits = ("PMIN", "PMAX")
    """The names of the parameters that are the valve's lower and upper limit."""
    settings = ("K2", "K3")
    """The names of further parameters that ``parameter_spread`` does not vary."""
    leads = (("T2", "T3"),)
    """The names of each lead and of the lag that it needs."""

    T1: Lead = 0.01
    """The controller's lag, in seconds."""
    T2: Lead = 0.0
    """The controller's lead, in seconds."""
    T3: Lead = 0.15
    """The governor's lag, in seconds."""
    T4: Lead = 0.3
    """The steam chest's lag, in seconds."""
    T5: Lead = 8.0
    """The reheater's lag, in seconds."""
    T6: Lead = 0.4
    """The crossover's lag, in seconds."""
    K1: Gain = 20.0
    """The gain, in pu of torque for each pu of speed. It is one over the droop. Assumed."""
    K2: Share = 0.7
    """The share of the torque that comes after the reheater."""
    K3: Share = 0.43
    """The share of that which comes after the crossover."""
    PMAX: Limit = 1.0
    """The valve's widest opening, in pu."""
    PMIN: Limit = 0.0
    """The valve's least opening, in pu."""

    @property
    def droop(self) -> float:
        """The share by which the steady speed falls for each pu of load."""
        return 1 / self.K1


class State(NamedTuple):
    turned: float
    speed: float
    error: float
    governor: float
    chest: float
    reheater: float
    crossover: float


@equation
def settle(p: Ieesgo, rotor: Rotor) -> State:
    rotor.reference = valve = rotor.loss + rotor.load
    return State(0.0, rotor.speed, 0.0, 0.0, valve, valve, valve)


@equation
def rates(elapsed: float, x: State, p: Ieesgo, rotor: Rotor) -> State:
    error, error_rate = lead_lag(speed_error(rotor, elapsed, x.speed), x.error, 0.0, p.T1)
    asked, governor_rate = lead_lag(p.K1 * error, x.governor, p.T2, p.T3)
    valve = clip(rotor.reference + asked, p.PMIN, p.PMAX)
    chest, chest_rate = lead_lag(valve, x.chest, 0.0, p.T4)
    reheated, reheater_rate = lead_lag(chest, x.reheater, 0.0, p.T5)
    crossed, crossover_rate = lead_lag(reheated, x.crossover, 0.0, p.T6)
    torque = chest + p.K2 * (reheated - chest + p.K3 * (crossed - reheated))
    return State(
        x.speed,
        swing(rotor, elapsed, torque),
        error_rate,
        governor_rate,
        chest_rate,
        reheater_rate,
        crossover_rate,
    )


@equation
def limit(x: Any, p: Ieesgo) -> None:
    x.chest = clip(x.chest, p.PMIN, p.PMAX)

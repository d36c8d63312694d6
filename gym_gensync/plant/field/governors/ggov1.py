"""GGOV1: a PID governor with limiters for acceleration and load, for a turbine or an engine."""

import sys
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip
from gym_gensync.plant.field.control import (
    DeadTime,
    Fall,
    Gain,
    Governor,
    Lag,
    Lead,
    Limit,
    Share,
    Switch,
)
from gym_gensync.plant.field.rotor import Rotor, delayed, lead_lag, load_on, speed_error, swing
from gym_gensync.validation import Number

# The standard's acceleration limiter allows a rise over the request of one step of the simulator
# before. A lag of this length stands in for that step, which is assumed.
_REQUEST_LAG_S = 0.02


class Ggov1(Governor):
    """The standard model GGOV1: a general governor, most often of a gas turbine.

    The fuel that it requests is the least of what three controllers ask for. One is a PID
    controller on the speed's error less the droop, one limits the acceleration, and one limits the
    load by the exhaust's temperature. An integrator whose controller is overruled tracks the
    request. The valve follows the request, and the torque is ``Kturb`` times the fuel beyond
    ``Wfnl``, after a dead time and (1 + Tc s) / (1 + Tb s).

    The slow controller of the plant's megawatts is off until a unit is loaded, so it is left out.
    The defaults are OpenIPSL's, unless marked as assumed.
    """

    model, equations = "GGOV1", sys.modules[__name__]
    ceiling = "Ldref"
    """The name of the parameter that can be too low for the machine to run steadily."""
    limits = ("Vmin", "Vmax")
    """The names of the parameters that are the valve's lower and upper limit."""
    settings = (
        *("Rselect", "Flag", "maxerr", "minerr", "Ropen", "Rclose"),
        *("Tfload", "Kpload", "Kiload", "Ldref", "Tsa", "Tsb", "Aset", "Ka", "Ta"),
    )
    """The names of further parameters that ``parameter_spread`` does not vary."""
    leads = (("Tc", "Tb"), ("Tsa", "Tsb"), ("Kdgov", "Tdgov"))
    """The names of each lead and of the lag that it needs."""

    Rselect: Annotated[Number, Field(ge=-2, le=1, multiple_of=1)] = 1.0
    """What the droop feeds back: 1 for the electric power, 0 for nothing, −1 for the request, or −2
    for the valve. It has no unit.
    """
    Flag: Switch = 1.0
    """Whether the fuel's flow grows with the speed, as 0 or 1. It has no unit."""
    R: Share = 0.04
    """The droop, which is the share by which the speed falls for each pu that is fed back."""
    Tpelec: Lead = 1.0
    """The lag of the transducer that measures the electric power, in seconds."""
    maxerr: Gain = 0.05
    """The greatest error that the PID controller is given, in pu."""
    minerr: Fall = -0.05
    """The least error that it is given, in pu."""
    Kpgov: Gain = 10.0
    """The proportional gain, in pu of fuel for each pu of speed."""
    Kigov: Gain = 2.0
    """The integral gain, in 1/s."""
    Kdgov: Lead = 0.0
    """The derivative gain, in seconds."""
    Tdgov: Lead = 1.0
    """The lag of the derivative, in seconds."""
    Vmax: Limit = 1.0
    """The valve's widest opening, in pu."""
    Vmin: Limit = 0.0
    """The valve's least opening, in pu. Assumed, so that the machine can always idle."""
    Tact: Lag = 0.5
    """The lag of the valve's actuator, in seconds."""
    Kturb: Gain = 1.5
    """The turbine's gain, in pu of torque for each pu of fuel."""
    Wfnl: Share = 0.2
    """The fuel at which the turbine gives no torque, in pu."""
    Tb: Lead = 0.1
    """The turbine's lag, in seconds."""
    Tc: Lead = 0.0
    """The turbine's lead, in seconds."""
    Teng: DeadTime = 0.0
    """An engine's dead time, in seconds. It is simulated by a Padé approximation."""
    Tfload: Lead = 3.0
    """The lag of the load limiter's reading, in seconds."""
    Kpload: Gain = 2.0
    """The load limiter's proportional gain. It has no unit."""
    Kiload: Gain = 0.67
    """The load limiter's integral gain, in 1/s."""
    Ldref: Gain = 1.0
    """The most load that the limiter allows, in pu."""
    Dm: Annotated[Number, Field(ge=-10, le=10)] = 0.0
    """If it is positive, the torque that is lost for each pu of speed above nominal, in pu. If it
    is negative, the exhaust's temperature goes with this power of the speed.
    """
    Ropen: Gain = 0.1
    """The valve's top rate of opening, in pu/s."""
    Rclose: Fall = -0.1
    """The valve's top rate of closing, in pu/s. It is negative."""
    Aset: Gain = 0.01
    """The acceleration at which the request may rise no further, in pu/s. Assumed."""
    Ka: Gain = 10.0
    """The rate at which the request may rise for each pu/s below ``Aset``. It has no unit."""
    Ta: Lag = 0.1
    """The lag of the measured acceleration, in seconds."""
    Tsa: Lead = 4.0
    """The lead of the exhaust's temperature, in seconds."""
    Tsb: Lead = 5.0
    """The lag of the exhaust's temperature, in seconds."""

    @property
    def droop(self) -> float:
        """The share by which the steady speed falls for each pu of load."""
        return _droop(self)

    @property
    def hidden_rate(self) -> float:
        """How fast the request answers the limiters, in 1/s."""
        return max(1 / _REQUEST_LAG_S, self.Kigov / self.Kpgov, self.Kiload / self.Kpload)


class State(NamedTuple):
    turned: float
    speed: float
    power: float
    error: float
    integral: float
    request: float
    valve: float
    engine: float
    engine_rate: float
    turbine: float
    exhaust: float
    reading: float
    load_integral: float
    lagged_speed: float


@equation
def _fed_back(p: Ggov1, power: float, request: float, valve: float) -> float:
    """In pu of load, so that the droop is one number."""
    return power if p.Rselect >= 0.0 else p.Kturb * (request if p.Rselect > -1.5 else valve)


@equation
def _droop(p: Ggov1) -> float:
    return p.R * (p.Rselect if p.Rselect >= 0.0 else 1.0 / p.Kturb)


@equation
def _heat(p: Ggov1, fuel: float, speed: float) -> float:
    """The speed is near enough to nominal for its power to be taken as a straight line."""
    return fuel * (1.0 + min(p.Dm, 0.0) * speed)


@equation
def settle(p: Ggov1, rotor: Rotor) -> State:
    speed, load = rotor.speed, rotor.load
    torque = rotor.loss + load + max(p.Dm, 0.0) * speed
    fuel = torque / p.Kturb + p.Wfnl
    valve, heat = fuel / (1.0 + p.Flag * speed), _heat(p, fuel, speed)
    rotor.reference = _fed_back(p, load, valve, valve)
    return State(
        0.0, speed, load, 0.0, valve, valve, valve, torque, 0.0, torque, heat, heat, valve, speed
    )


@equation
def rates(elapsed: float, x: State, p: Ggov1, rotor: Rotor) -> State:
    valve = clip(x.valve, p.Vmin, p.Vmax)
    fuel = valve * (1.0 + p.Flag * x.speed)
    power, power_rate = lead_lag(load_on(rotor, elapsed), x.power, 0.0, p.Tpelec)
    drooped = _droop(p) * (_fed_back(p, power, x.request, valve) - rotor.reference)
    error = clip(speed_error(rotor, elapsed, x.speed) - drooped, p.minerr, p.maxerr)
    error_rate = lead_lag(error, x.error, 0.0, p.Tdgov)[1]
    by_speed = p.Kpgov * error + p.Kdgov * error_rate + x.integral

    acceleration = (x.speed - x.lagged_speed) * (1.0 / p.Ta)
    by_acceleration = x.request + _REQUEST_LAG_S * p.Ka * (p.Aset - acceleration)
    exhaust, exhaust_rate = lead_lag(_heat(p, fuel, x.speed), x.exhaust, p.Tsa, p.Tsb)
    reading, reading_rate = lead_lag(exhaust, x.reading, 0.0, p.Tfload)
    by_load = p.Kpload * (p.Ldref * (1.0 / p.Kturb) + p.Wfnl - reading) + x.load_integral
    request = clip(min(by_speed, min(by_acceleration, by_load)), p.Vmin, p.Vmax)

    burnt, engine_rate, engine_growth = delayed(
        p.Kturb * (fuel - p.Wfnl), x.engine, x.engine_rate, p.Teng
    )
    torque, turbine_rate = lead_lag(burnt, x.turbine, p.Tc, p.Tb)
    return State(
        x.speed,
        swing(rotor, elapsed, torque - max(p.Dm, 0.0) * x.speed),
        power_rate,
        error_rate,
        p.Kigov * (error + (request - by_speed) * (1.0 / p.Kpgov)),
        (request - x.request) * (1.0 / _REQUEST_LAG_S),
        clip((request - valve) * (1.0 / p.Tact), p.Rclose, p.Ropen),
        engine_rate,
        engine_growth,
        turbine_rate,
        exhaust_rate,
        reading_rate,
        (request - x.load_integral) * (p.Kiload / p.Kpload),
        acceleration,
    )


@equation
def limit(x: Any, p: Ggov1) -> None:
    x.valve = clip(x.valve, p.Vmin, p.Vmax)

"""SEXS, the simplified exciter, and the field winding that it feeds.

regulator (1 + TA s) / (1 + TB s), then exciter K / (1 + TE s), then winding 1 / (1 + Td0 s).
It has the three equations of a governor, with a ``Winding`` in place of the rotor.
"""

import sys
from typing import Any, NamedTuple

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip
from gym_gensync.plant.field.control import Control, Gain, Lag, Lead, Limit
from gym_gensync.plant.field.rotor import Controlled, load_on, set_point, without_windup


class Sexs(Control):
    """The standard model SEXS: a simplified exciter, which regulates the machine's voltage.

    The voltage's error passes through the regulator and the exciter, whose output is the field
    voltage. That feeds a field winding with the machine's lag ``Td0``.

        regulator: (1 + TA s) / (1 + TB s)
        exciter: K / (1 + TE s)

    The defaults are assumed. Give 0.001 for a lag that a data sheet leaves at 0.
    """

    equations, first_draw = sys.modules[__name__], 23
    limits = ("EMIN", "EMAX")
    """The names of the parameters that are the field voltage's lower and upper limit."""

    TA_TB: Lead = 0.1
    """The regulator's lead over its lag, TA/TB, which is the share of the gain that acts at once.
    """
    TB: Lag = 10.0
    """The regulator's lag, in seconds."""
    K: Gain = 100.0
    """The steady gain, in pu of field voltage for each pu of error in the terminal voltage."""
    TE: Lag = 0.05
    """The exciter's lag, in seconds."""
    EMIN: Limit = 0.0
    """The least field voltage, in pu."""
    EMAX: Limit = 5.0
    """The greatest field voltage, in pu."""


class Winding(Controlled):
    """Its setter's position is the voltage at which the machine settles, less 1."""

    Td0: float
    voltage: float
    """At the terminals."""
    transient_drop: float
    """The voltage that each pu of load takes at once, in pu."""
    steady_drop: float
    """The voltage that each pu of load takes in the end if the field is held, in pu."""


class State(NamedTuple):
    flux: float
    """E′q."""
    regulator: float
    field: float


@equation
def terminal_voltage(winding: Winding, elapsed: float, flux: float) -> float:
    return flux - winding.transient_drop * load_on(winding, elapsed)


@equation
def settle(p: Sexs, winding: Winding) -> State:
    winding.reference = winding.steady_drop * winding.load / p.K
    field = winding.voltage + winding.steady_drop * winding.load
    return State(winding.voltage + winding.transient_drop * winding.load, field / p.K, field)


@equation
def rates(elapsed: float, x: State, p: Sexs, winding: Winding) -> State:
    field, voltage = clip(x.field, p.EMIN, p.EMAX), terminal_voltage(winding, elapsed, x.flux)
    wanted = (1.0 + set_point(winding.setter, elapsed)) * (1.0 + 1.0 / p.K) + winding.reference
    excess = wanted - voltage - x.regulator
    asked = p.K * (x.regulator + p.TA_TB * excess)
    reaction = winding.steady_drop * load_on(winding, elapsed)
    return State(
        (field - voltage - reaction) * (1.0 / winding.Td0),
        excess * (1.0 / p.TB),
        without_windup(field, (asked - field) * (1.0 / p.TE), p.EMIN, p.EMAX),
    )


@equation
def limit(x: Any, p: Sexs) -> None:
    x.field = clip(x.field, p.EMIN, p.EMAX)

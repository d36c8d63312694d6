"""How a part declares its keywords, and the keywords that every part may read."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, PlainValidator, model_validator

from gym_gensync.plant.curves import Curve
from gym_gensync.plant.load import (
    Load,
    LoadLimits,
    LoadSize,
    RandomLoad,
    as_load,
    load_limits,
    load_size,
)
from gym_gensync.units import WITHIN_A_TURN, Plausible
from gym_gensync.validation import Frozen, NonNegative, Number, Positive, Range

MOST_STEPS = 10_000_000

DISCLOSED = "disclosed"
"""Put this in a keyword's ``Annotated`` type to tell controllers its value, through ``Nominal``."""


class Needs(NamedTuple):
    """Put this in a keyword's ``Annotated`` type to warn whoever gives it in vain."""

    holds: Callable[[Any], Any]
    """A function that takes the whole scenario, and says whether the keyword has an effect."""
    what: str
    """What the keyword needs, as the end of the sentence "it needs …"."""


class Parameters(Frozen):
    """The keywords of a plant or a sensor. Each field of a subclass is a field of ``Scenario``.

    Give each one a type, a default, and a docstring with its meaning and its unit. Pydantic checks
    the values, so ``Field(ge=0)`` in an ``Annotated`` type limits one.
    """


_MOVES_THE_BUS = Needs(
    lambda scenario: scenario.has_load or scenario.after_close == "run",
    "a bus that the load moves: no recording, and with a real machine grid='island'",
)


class Conditions(Parameters):
    """What all plants have in common: the time, the start, the load and the frequency."""

    plant: str = "second_order"
    """The physics that is simulated: ``"second_order"`` for the paper's machines,
    ``"phase_damping"`` for damping that varies with the rotor's angle, ``"high_order"`` for the
    detailed machines, ``"replay"`` for a recorded bus, or ``"field"`` for real machines. It can
    also name a plant that you have registered.
    """
    horizon_s: Annotated[Number, Field(gt=0, le=1e6), DISCLOSED] = 120.0
    """The time at which an episode is truncated, in seconds. It can be at most 10 million control
    periods.
    """
    control_period_s: Annotated[Number, Field(ge=1e-5, le=2), DISCLOSED] = 0.1
    """The length of one step, in seconds. It is also the time between a PMU's frames."""
    start_slip_rad_s: Range = (-8.0, -4.0)
    """The range of the slip at the start, in rad/s. The slip is the follower's speed minus the
    bus's.
    """
    start_phase_error_rad: Annotated[Range, WITHIN_A_TURN] = (-math.pi, math.pi)
    """The range of the phase error at the start, in rad. The phase error is the follower's angle
    minus the bus's.
    """
    load: Annotated[Load, PlainValidator(as_load), _MOVES_THE_BUS] = RandomLoad()
    """The total power that is drawn from the bus, in pu: a number, a function of time, a
    ``(times, values)`` pair, or a shape such as ``RandomLoad``, which can be given by its name or
    as a mapping. A load that the leader cannot carry is refused. With ``plant="field"`` it needs
    ``grid="island"``.
    """
    nominal_load_pu: Annotated[NonNegative | None, _MOVES_THE_BUS] = None
    """The load ℓ̄ that the follower is told to expect, in pu. If it is None, it is the mean of the
    load's shape, or else the load at time 0.
    """
    nominal_frequency_hz: Annotated[Number, Field(ge=1, le=400)] = 60.0
    """The grid's nominal frequency, in Hz. The default is from the paper. With a recording it is
    the recording's, and another value is refused.
    """
    parameter_spread: Annotated[Number, Field(ge=0, le=0.9), DISCLOSED] = 0.0
    """The share by which the true parameters may differ from the nominal ones. Each episode scales
    ``integral_gain`` and each machine parameter by a factor of its own within 1 ± this. It is not
    for ``plant="high_order"``.
    """

    @model_validator(mode="after")
    def _horizon_is_within_reach(self) -> Self:
        if self.horizon_s / self.control_period_s > MOST_STEPS:
            raise ValueError(f"horizon_s is more than {MOST_STEPS:,} control periods")
        return self

    def tabulated(self) -> Any:
        """Return the same as plain data. Only a whole scenario knows how long a curve must be."""
        return self

    @property
    def mean_load_pu(self) -> float:
        """The paper's nominal load ℓ̄, in pu: ``nominal_load_pu``, or what stands in for it."""
        if self.nominal_load_pu is not None:
            return self.nominal_load_pu
        if callable(self.load):
            return float(self.load(0.0))
        return self.load.at(0.0) if isinstance(self.load, Curve) else self.load.mean_pu

    @property
    def disclosed_load_size(self) -> LoadSize:
        """How far and how fast the load moves, which a controller may know, but not its course."""
        return load_size(self.tabulated().load, self.mean_load_pu)

    @property
    def load_limits(self) -> LoadLimits:
        """The lowest and the highest load, its steepest slope, and whether it jumps."""
        return load_limits(self.tabulated().load)

    @property
    def nominal_speed_rad_s(self) -> float:
        """The nominal speed ω₀, which is 2π times the nominal frequency, in rad/s."""
        return 2 * math.pi * self.nominal_frequency_hz


# Assumed. The standards' limits run from 10° to 20°, and from 0.067 to 0.3 Hz.
_PHASE_LIMIT, _SLIP_LIMIT = Plausible(0.01, 0.8), Plausible(0.09, math.inf)
_SLOW = Needs(lambda s: s.slow_breaker_s, "slow_breaker_s above 0")
_SOMETIMES = Needs(lambda s: s.slow_breaker_probability, "slow_breaker_probability above 0")


class BreakerParameters(Conditions):
    """How long the breaker takes, and within which limits it closes safely."""

    breaker_delay_s: Annotated[Number, Field(ge=0, le=10), DISCLOSED] = 0.05
    """The time from the command to close until the breaker's contacts meet, in seconds. It is
    exact, and not rounded to a step.
    """
    breaker_scatter_s: Annotated[Number, Field(ge=0, le=10)] = 0.0
    """The most by which each episode's breaker is early or late, in seconds. It cannot be more than
    ``breaker_delay_s``.
    """
    slow_breaker_probability: Annotated[Number, Field(ge=0, le=1), _SLOW] = 0.0
    """The probability that an episode's breaker is slow, which makes it late by up to
    ``slow_breaker_s`` on top of any scatter.
    """
    slow_breaker_s: Annotated[Number, Field(ge=0, le=10), _SOMETIMES] = 0.0
    """The most that a slow breaker adds to its delay, in seconds. An episode has a slow breaker
    with the probability ``slow_breaker_probability``.
    """
    sync_check_relay: bool = False
    """Whether a command to close the breaker is ignored unless the first PMU's frame is fresh and
    its *measured* phase, slip and any voltage are within limits. Unlike the shield, such a relay
    believes a spoof.
    """
    phase_limit_rad: Annotated[Number, Field(gt=0, le=math.pi), _PHASE_LIMIT, DISCLOSED] = (
        0.055 * math.pi
    )
    """The largest true phase error at which a closure is safe, in rad. The default is from the
    paper.
    """
    slip_limit_rad_s: Annotated[Positive, _SLIP_LIMIT, DISCLOSED] = 0.134 * math.pi
    """The largest true slip at which a closure is safe, in rad/s. The default is from the paper."""

    @model_validator(mode="after")
    def _contact_follows_the_command(self) -> Self:
        if self.breaker_scatter_s > self.breaker_delay_s:
            raise ValueError("breaker_scatter_s must not be more than breaker_delay_s")
        return self

    @property
    def longest_breaker_delay_s(self) -> float:
        """The longest delay that a breaker can have with its scatter and slowness, in seconds."""
        slow_s = self.slow_breaker_s if self.slow_breaker_probability else 0.0
        return self.breaker_delay_s + self.breaker_scatter_s + slow_s

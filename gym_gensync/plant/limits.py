"""What a plant promises of its motion. The certificate rests on these."""

import math
from typing import Annotated, NamedTuple

ENVELOPE_TERMS = 5


class MotionLimits(NamedTuple):
    """What the bus and the follower cannot exceed while the breaker is open.

    The certificate, which proves that a closure will be safe, rests on these. Over t seconds, the
    bus's speed changes by at most ``bus_speed_jitter_rad_s + bus_acceleration_rad_s2 * t``, and its
    voltage by at most ``bus_voltage_jitter_pu + bus_voltage_rate_pu_s * t``.
    """

    bus_speed_rad_s: float
    """The furthest that the bus's speed goes from nominal, in rad/s."""
    bus_acceleration_rad_s2: float
    """The fastest that the bus's speed changes, apart from its jitter, in rad/s²."""
    bus_speed_jitter_rad_s: float
    """The most that the bus's speed can change at once, on top of its acceleration, in rad/s."""
    bus_angle_jitter_rad: float
    """The furthest that the bus's angle strays from the integral of its speed, in rad."""
    follower_acceleration_rad_s2: float
    """The follower's greatest acceleration at nominal speed, whatever the action, in rad/s². Like
    the jerk, it may be a mean over the breaker's longest delay.
    """
    follower_drag_per_s: float
    """The acceleration that the follower can gain for each rad/s that it is off nominal, in 1/s."""
    bus_jumps: bool = False
    """Whether the bus also makes jumps, which no limit covers."""
    follower_jerk_rad_s3: float = math.inf
    """The fastest that the follower's acceleration changes, in rad/s³. It is for a plant that
    observes ``own_acceleration_rad_s2``.
    """
    bus_voltage_jitter_pu: float = 0.0
    """The most that the bus's voltage can change at once, on top of its rate, in pu."""
    bus_voltage_rate_pu_s: float = 0.0
    """The fastest that the bus's voltage changes, apart from its jitter, in pu/s."""
    follower_voltage_rate_pu_s: float = 0.0
    """The fastest that the follower's voltage changes, whatever the action, in pu/s."""


class Unbounded(ValueError):
    """What a plant's ``motion_limits`` raises if none hold. The certificate then never does."""


BOUNDLESS = MotionLimits(1e4, 1e6, 1e4, math.pi, 1e6, 0.0)
"""What stands in for the limits of such a plant."""


class Envelope(NamedTuple):
    """A bound that follows an input's size: each term is its sum over the frames, as it decays."""

    decays: Annotated[tuple[float, ...], (ENVELOPE_TERMS,)]
    """What each term keeps from one frame to the next."""
    gains: Annotated[tuple[float, ...], (ENVELOPE_TERMS,)]


class History(NamedTuple):
    """How a real machine's recent past bounds what it does until contact, if its setters stop."""

    deadband_rad_s: float
    """The narrowest in the spread."""
    span_rad_s: float
    """How far the speed's set point can go."""
    most_bend_rad_s: float
    """The most by which the speed leaves the straight line between two frames."""
    bend_s: float
    """A bound on that for each rad/s² of the set point between them."""
    bend: Envelope
    """What the set point's earlier rates add to it."""
    torque: Envelope
    """From the error beyond the deadband to the change in the mean acceleration."""
    running_away: float
    """The share by which the present acceleration can grow of itself."""
    feedback_per_s: float
    """The same for an error that is still to come."""
    field_reach_pu: float
    """How far from 1 the voltage's setter can drive the field."""
    can_wind_up: bool
    """Whether that reaches a limit of the exciter, so that the next proves nothing."""
    voltage: Envelope
    """From the rate of the voltage's set point to that of the voltage."""


class HeldLimits(NamedTuple):
    """What the certificate rests on if the setters stop at the command to close."""

    motion: MotionLimits
    history: History | None = None

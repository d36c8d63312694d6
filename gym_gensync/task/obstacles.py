"""What a user is warned of before relying on the certificate, and what would help."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from gym_gensync.plant.limits import MotionLimits
from gym_gensync.sensors.interface import Obstacle
from gym_gensync.task.certificate import margins_view, packed_margins
from gym_gensync.task.nominal import Nominal

# A value that would do leaves this share of each limit to the controller, or else the next.
_ROOMS = (0.25, 0.1)
_HALVINGS = 10
_OWN_FIELDS = (
    *("noise_std_rad", "pmu_offset_rad", "clock_offset_rad", "clock_drift_rad_s"),
    *("voltage_offset_pu", "voltage_noise_std_pu"),
)
_SPEED = ("follower_acceleration_rad_s2", "follower_jerk_rad_s3")
_BUS = tuple(name for name in MotionLimits._fields if name[:4] == "bus_" and name != "bus_jumps")


class Cause(NamedTuple):
    """Something that adds to the doubt."""

    name: str
    """The keyword that sets it, or with no ``value`` its description."""
    value: float | None
    scaled: Callable[[float], Nominal]
    """The design data if it were only this share of what it is."""
    blame: float = 1.0
    """Less for a delay or the bus, which multiply other causes and are harder to change."""
    remedy: str = ""
    """What to advise, if not a smaller value."""


def warn_of_limits(nominal: Nominal, user: str, hold: bool = False) -> None:
    """Warn if the certificate cannot hold or cannot be trusted. ``user`` is what relies on it."""
    if cause := nominal.why_unbounded or _why_it_never_holds(nominal, hold):
        warnings.warn(f"{user} can never close the breaker: {cause}", stacklevel=3)
    elif nominal.motion_limits and nominal.motion_limits.bus_jumps:
        warnings.warn(
            f"{user} cannot allow for this load's jumps: one that comes just before contact can "
            "make a closure unsafe",
            stacklevel=3,
        )


def _obstacles(nominal: Nominal, hold: bool) -> dict[str, Obstacle]:
    margins, found = margins_view(nominal, packed_margins(nominal, hold)[0]), dict[str, Obstacle]()
    for sensor in nominal.sensors:
        found |= sensor.obstacles(nominal, margins)
    return found


def _worst(nominal: Nominal, hold: bool) -> Obstacle:
    return max(_obstacles(nominal, hold).values())


def _why_it_never_holds(nominal: Nominal, hold: bool) -> str | None:
    share, text = _worst(nominal, hold)
    if share <= 1 or share == math.inf:
        return text if share > 1 else None

    def saved_by_halving(cause: Cause) -> float:
        return cause.blame * (share - _worst(cause.scaled(0.5), hold).share)

    cause = max(_causes(nominal, hold), key=saved_by_halving)
    remedy = _smaller_value(cause, nominal, hold) or _wider_limits(nominal, hold)
    text += f". The largest cause is {cause.name}, and {remedy} would do"
    if not hold and nominal.held_limits and _worst(nominal, True).share <= 1 - _ROOMS[0]:
        text += ". So would stopping the setters at the command, as shield='hold' does"
    if cause.name == "clock_offset_rad" and not nominal.local_relay:
        text += ". With local_relay=True, the controller probing can find the offset"
    return text


def _smaller_value(cause: Cause, nominal: Nominal, hold: bool) -> str | None:
    def leaves(room: float, share: float) -> bool:
        return _worst(cause.scaled(share), hold).share <= 1 - room

    room = next((room for room in _ROOMS if leaves(room, 0.5**_HALVINGS)), None)
    if room is None:
        return None
    if cause.remedy:
        return cause.remedy
    low, high = -float(_HALVINGS), 0.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if leaves(room, 2**middle) else (low, middle)
    if cause.value is None:
        return f"{_rounded(100 * 2**low, math.floor):g}% as much"
    value, period_s = cause.value * 2**low, nominal.control_period_s
    if cause.name == "latency_s":
        return f"latency_s={math.floor(value / period_s) * period_s:g}"
    return f"{cause.name}={_rounded(value, math.floor):g}"


def _wider_limits(nominal: Nominal, hold: bool) -> str:
    """For when no one cause is enough."""

    def wider(limit: str, factor: float) -> str:
        if isinstance(now := getattr(nominal, limit), tuple):
            return f"{limit} that lie {_rounded((now[1] - now[0]) * factor, math.ceil):g} apart"
        value = _rounded(now * factor, math.ceil)
        return f"{limit}={'π' if limit == 'phase_limit_rad' and value > math.pi else f'{value:g}'}"

    factors = {name: own.share / (1 - _ROOMS[0]) for name, own in _obstacles(nominal, hold).items()}
    return "only " + " with ".join(wider(*each) for each in factors.items() if each[1] > 1)


def _rounded(value: float, toward: Callable[[float], int]) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return toward(value / unit) * unit


def _causes(nominal: Nominal, hold: bool) -> Iterator[Cause]:
    def field(name: str, shown: str = "") -> Cause:
        value: Any = getattr(nominal, name) or 0.0

        def scaled(share: Any) -> Nominal:
            return dataclasses.replace(nominal, **{name: share * value})

        return Cause(shown or name, value, scaled)

    def motion(shown: str, value: float | None, names: tuple[str, ...]) -> Cause:
        return Cause(shown, value, lambda share: _with_motion_scaled(nominal, names, share))

    yield from map(field, _OWN_FIELDS)
    late = field("breaker_lateness_s", "breaker_scatter_s + slow_breaker_s")
    for delay in (field("latency_s"), field("breaker_delay_s"), late):
        yield delay._replace(blame=0.85)
    yield motion("the motion of the bus", None, _BUS)._replace(blame=0.7)
    if machine := nominal.machine:
        yield motion("machine.speed_rate_pu_s", machine.speed_rate_pu_s, _SPEED)
        voltage = ("follower_voltage_rate_pu_s",)
        setter = motion("machine.voltage_rate_pu_s", machine.voltage_rate_pu_s, voltage)
        history = nominal.held_limits and nominal.held_limits.history
        if history and history.can_wind_up:
            reach = _rounded(history.field_reach_pu, math.ceil)
            remedy = f"an EMIN below {1 - reach:g} with an EMAX above {1 + reach:g}"
            remedy += "" if hold else ", behind shield='hold',"
            setter = setter._replace(name="the exciter's wind-up", remedy=remedy)
        yield setter
    else:
        yield motion("governor_authority_pu", nominal.governor_authority_pu, _SPEED[:1])
    if relay := nominal.local_relay:

        def finer(share: float) -> Nominal:
            changed = {"local_relay": relay.replace(error_rad=share * relay.error_rad)}
            return dataclasses.replace(nominal, **changed)

        yield Cause("local_relay.error_rad", relay.error_rad, finer)


def _with_motion_scaled(nominal: Nominal, names: tuple[str, ...], share: float) -> Nominal:
    def scaled(limits: MotionLimits) -> MotionLimits:
        return limits._replace(**{name: share * getattr(limits, name) for name in names})

    assert nominal.motion_limits is not None
    held = nominal.held_limits and nominal.held_limits._replace(
        motion=scaled(nominal.held_limits[0])
    )
    return dataclasses.replace(
        nominal, motion_limits=scaled(nominal.motion_limits), held_limits=held
    )

"""The state and constants that every plant has, and the controls that act on them."""

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import smoothstep, wrap
from gym_gensync.plant.parameters import Machine


class LoadSegment:
    """The straight piece of the load that holds from ``since`` to ``until``."""

    level: float
    slope: float
    since: float
    until: float


class CurveSpan:
    """A curve's first and last row among the (time, value) rows of ``curves``."""

    first: int
    last: int


class Sharing:
    """Automatic generation control, which takes over at ``start_time``."""

    start_time: float
    active: int
    total: float
    """z: both machines' drive together."""
    leader_excess: float
    """How far the leader's drive was above its share at the takeover."""


class Grid:
    """Two machines and a bus. Angles and speeds are deviations from the nominal point."""

    time: float
    load: LoadSegment
    governor: float
    """The follower's drive u₂ − D₂⁽⁰⁾ω₀, in pu."""
    leader_angle: float
    leader_speed: float
    follower_angle: float
    """Counted from the bus's nominal angle, so that less ``bus_angle`` it is the phase error."""
    follower_speed: float
    bus_angle: float
    bus_speed: float
    voltage_error: float
    """The follower's voltage less the bus's, in pu. It stays 0 unless the plant has voltages."""
    leader_power: float
    follower_power: float
    nominal_load_angle: float
    """θ̄₁₃."""
    out_of_step: int
    tripped: int
    """Whether a relay has opened the breaker again, which ends the episode at no cost."""
    integral_gain: float
    leader: Machine
    follower: Machine
    sharing: Sharing


class Constants:
    nominal_load: float
    common_load_angle: float
    """θ̄₁₃ if every episode has the same leader, which spares each reset a search. Else NaN."""
    nominal_drive: float
    """The leader's drive at the nominal point: the nominal load, and any losses."""
    nominal_speed: float
    participation: float
    sharing_fade: float
    longest_step: float
    damper_haste: float
    """The scenario's."""


@equation
def load_at(grid: Grid, elapsed: float) -> float:
    return grid.load.level + grid.load.slope * (grid.time + elapsed - grid.load.since)


@equation
def phase_error(grid: Grid) -> float:
    return wrap(grid.follower_angle - grid.bus_angle)


@equation
def slip(grid: Grid) -> float:
    return grid.follower_speed - grid.bus_speed


@equation
def leader_drive(grid: Grid, constants: Constants, leader_angle: float) -> float:
    """The leader's integral control u₁ = −k δ₁."""
    return constants.nominal_drive - grid.integral_gain * leader_angle


@equation
def begin_sharing(grid: Grid, constants: Constants) -> None:
    leader = leader_drive(grid, constants, grid.leader_angle)
    grid.sharing.active = 1
    grid.sharing.total = leader + grid.governor
    grid.sharing.leader_excess = leader - (1.0 - constants.participation) * grid.sharing.total


@equation
def drives(
    grid: Grid, constants: Constants, elapsed: float, leader_angle: float, total: float
) -> tuple[float, float]:
    """Both machines' drives once they are joined.

    Under load sharing uᵢ = Dᵢ⁽⁰⁾ω₀ + αᵢz. What each drive differed from that at the takeover
    fades out, so that neither jumps.
    """
    if not grid.sharing.active:
        return leader_drive(grid, constants, leader_angle), grid.governor
    age = grid.time + elapsed - grid.sharing.start_time
    excess = 0.0
    if age < constants.sharing_fade:
        excess = grid.sharing.leader_excess * smoothstep(1.0 - age / constants.sharing_fade)
    share = constants.participation * total
    return total - share + excess, share - excess


@equation
def sharing_rate(grid: Grid, leader_speed: float, follower_speed: float) -> float:
    """ż: minus the mean of the two speeds, weighted by D⁽⁰⁾."""
    leader, follower = grid.leader.damping_pu_s, grid.follower.damping_pu_s
    return -(leader * leader_speed + follower * follower_speed) / (leader + follower)


@equation
def row_before(curves: Array, span: CurveSpan, time: float) -> int:
    """The curve's last row that is not after ``time``, or its first."""
    low, high = span.first, span.last
    while low < high:
        middle = (low + high + 1) // 2
        if curves[middle, 0] <= time:
            low = middle
        else:
            high = middle - 1
    return low

"""The observation's entries. No equation here reads the true bus, the load or the spoof."""

from gym_gensync.arrays import Observations
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip, sincos
from gym_gensync.plant.interface import Entry
from gym_gensync.sensors.pmu import Pmu

# The same for every scenario, so that a policy moves between them. Values saturate there.
_SPEED, _ANGLE, _POWER = 4000.0, 10000.0, 100.0

COMMON_ENTRIES = (
    Entry("phase_gap_sin", -1.0, 1.0, 0.5),
    Entry("phase_gap_cos", -1.0, 1.0),
    Entry("own_speed_rad_s", -_SPEED, _SPEED, 2.0),
    Entry("bus_angle_rad", -_ANGLE, _ANGLE, 2.0),
    Entry("slip_estimate_rad_s", -_SPEED, _SPEED),
    Entry("frame_is_fresh", 0.0, 1.0),
    Entry("breaker_state", 0.0, 1.0),
    Entry("own_power_pu", -_POWER, _POWER),
)
"""Every scenario's observation starts with these, so the places named below hold in all."""
OBSERVATION_NAMES = tuple(entry.name for entry in COMMON_ENTRIES)
"""The names of the eight entries that every scenario's observation starts with, in order.

A PMU (phasor measurement unit) measures the bus's angle against a GPS clock, and sends it in
frames. The measurements here are those of the first PMU, with its noise, offset and any spoof.

- ``phase_gap_sin`` and ``phase_gap_cos`` are the sine and cosine of the follower's angle minus the
  measured bus angle. They have no unit.
- ``own_speed_rad_s`` is the follower's speed minus the nominal speed, in rad/s.
- ``bus_angle_rad`` is the measured bus angle, unwrapped, minus its value at nominal load, in rad.
  On a recorded bus, or with a real machine, it counts from the angle reported at the start.
- ``slip_estimate_rad_s`` is the follower's speed minus the measured bus speed, in rad/s. That bus
  speed is the rate of the measured angle, low-passed over 0.3 seconds.
- ``frame_is_fresh`` is 1 if a frame arrived in this step, and 0 if the last one is held.
- ``breaker_state`` is 0 while the breaker is open, 0.5 once it is commanded, and 1 once closed.
- ``own_power_pu`` is the power that the follower gives the bus, in pu. It is 0 until contact.

Real machines and further PMUs append entries, and ``env.observation_names`` lists them all.
"""
GAP_SIN, GAP_COS, OWN_SPEED, BUS_ANGLE, SLIP_ESTIMATE, FRESH, BREAKER, OWN_POWER = range(
    len(COMMON_ENTRIES)
)

PMU_PLACES = (GAP_SIN, GAP_COS, BUS_ANGLE, SLIP_ESTIMATE, FRESH)
"""The common entries that are the first PMU's. Every further PMU appends its own, in this order."""

OPEN, COMMANDED, CLOSED = 0.0, 0.5, 1.0

SLIP_FILTER_S = 0.3
"""Assumed. It brings the default noise down to 0.008 rad/s, 2% of the slip limit."""


def pmu_entries(number: int) -> tuple[Entry, ...]:
    """The entries of a PMU, counted from 1."""
    prefix = f"pmu_{number}_" if number > 1 else ""
    entries = (COMMON_ENTRIES[place] for place in PMU_PLACES)
    return tuple(entry._replace(name=prefix + entry.name) for entry in entries)


def truth_entries(pmus: int, has_voltage: bool) -> tuple[Entry, ...]:
    """What ``observe="state"`` appends. ``engine.true_state`` writes them."""
    return (
        Entry("true_phase_error_sin", -1.0, 1.0, 0.5),
        Entry("true_phase_error_cos", -1.0, 1.0),
        Entry("true_slip_rad_s", -_SPEED, _SPEED),
        Entry("true_bus_speed_rad_s", -_SPEED, _SPEED, 0.2),
        Entry("true_spoof_rad", -_ANGLE, _ANGLE, 0.5),
        Entry("true_load_pu", -_POWER, _POWER),
        Entry("true_time_s", 0.0, 2e6, 10.0),
        *[Entry("true_voltage_error_pu", -10.0, 10.0, 0.05)] * has_voltage,
        *(Entry(f"true_pmu_{index + 1}_captured", 0.0, 1.0) for index in range(pmus) if pmus > 1),
    )


class MeasuredGap:
    """The follower's angle and speed, less those that the PMU reports of the bus."""

    sin: float
    cos: float
    slip: float


@equation
def measure_gap(gap: MeasuredGap, pmu: Pmu, own_angle: float, own_speed: float) -> None:
    sin, cos = sincos(own_angle - pmu.angle)
    gap.sin, gap.cos = sin, cos
    gap.slip = own_speed - pmu.bus_speed


@equation
def write_reading(
    out: Observations, row: int, places: tuple[int, ...], gap: MeasuredGap, pmu: Pmu
) -> None:
    """One PMU's entries, in the order of ``PMU_PLACES``."""
    out[row, places[0]] = gap.sin
    out[row, places[1]] = gap.cos
    out[row, places[2]] = clip(pmu.angle, -_ANGLE, _ANGLE)
    out[row, places[3]] = clip(gap.slip, -_SPEED, _SPEED)
    out[row, places[4]] = 1.0 if pmu.fresh else 0.0


@equation
def write_observation(
    out: Observations,
    row: int,
    gap: MeasuredGap,
    pmu: Pmu,
    speed: float,
    breaker: float,
    power: float,
) -> None:
    """The common entries."""
    write_reading(out, row, PMU_PLACES, gap, pmu)
    out[row, OWN_SPEED] = clip(speed, -_SPEED, _SPEED)
    out[row, BREAKER] = breaker
    out[row, OWN_POWER] = clip(power, -_POWER, _POWER)


@equation
def further_places(first_entry: int, index: int) -> tuple[int, ...]:
    """Where this PMU's entries lie, if those of the one with index 1 begin at ``first_entry``."""
    first = first_entry + len(PMU_PLACES) * (index - 1)
    return first, first + 1, first + 2, first + 3, first + 4

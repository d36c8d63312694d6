"""The entries that every observation starts with: the follower's own, and the first PMU's."""

from gym_gensync.compiled.jit import equation
from gym_gensync.plant.interface import MOST_ANGLE, MOST_POWER, MOST_SPEED, Entry

COMMON_ENTRIES = (
    Entry("phase_gap_sin", -1.0, 1.0, 0.5),
    Entry("phase_gap_cos", -1.0, 1.0),
    Entry("own_speed_rad_s", -MOST_SPEED, MOST_SPEED, 2.0),
    Entry("bus_angle_rad", -MOST_ANGLE, MOST_ANGLE, 2.0),
    Entry("slip_estimate_rad_s", -MOST_SPEED, MOST_SPEED),
    Entry("frame_is_fresh", 0.0, 1.0),
    Entry("breaker_state", 0.0, 1.0),
    Entry("own_power_pu", -MOST_POWER, MOST_POWER),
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


@equation
def further_places(second_entry: int, index: int) -> tuple[int, ...]:
    """``PMU_PLACES`` for the PMU of this index from 1, given the second PMU's first entry."""
    first = second_entry + len(PMU_PLACES) * (index - 1)
    return first, first + 1, first + 2, first + 3, first + 4

"""The arrays that the kernel writes, and the names of their rows in ``info``."""

from typing import NamedTuple

from gym_gensync.arrays import Array, Flags, Observations

REWARD, TIME, PHASE_ERROR, SLIP, SPOOF, COST, BUS_SPEED, LEADER_POWER, FOLLOWER_POWER = range(9)
_ALWAYS = ("time_s", "phase_error_rad", "slip_rad_s", "spoof_rad", "cost")
INFO_NAMES: dict[str, tuple[str, ...]] = {
    "stop": _ALWAYS,
    "run": (*_ALWAYS, "bus_speed_rad_s", "leader_power_pu", "follower_power_pu"),
}
"""The rows of ``values`` after the reward, for each ``after_close``."""
VOLTAGE_ERROR = -1
"""With a plant that has voltages, ``voltage_error_pu`` follows them."""

TERMINATED, TRUNCATED, BREAKER_CLOSED, SHIELD_BLOCKED = range(4)
"""The rows of ``flags``. The last is only there with the shield."""


class Outputs(NamedTuple):
    observations: Observations
    """(slot, entry)."""
    values: Array
    """(row, slot)."""
    flags: Flags
    """(row, slot)."""

    def copy(self) -> "Outputs":
        return Outputs(self.observations.copy(), self.values.copy(), self.flags.copy())

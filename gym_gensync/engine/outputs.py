"""The arrays that the kernel writes, and the names of their rows in ``info``."""

from typing import NamedTuple

from gym_gensync.arrays import Array, Flags, Observations

REWARD, TIME, PHASE_ERROR, SLIP, SPOOF, COST = range(6)
ALWAYS = ("time_s", "phase_error_rad", "slip_rad_s", "spoof_rad", "cost")
"""The rows of ``values`` after the reward. Those of ``RUNNING_ON`` and of the sensors follow."""
RUNNING_ON = {
    "bus_speed_rad_s": "grid.bus_speed",
    "leader_power_pu": "grid.leader_power",
    "follower_power_pu": "grid.follower_power",
}
"""The rows that ``after_close="run"`` adds, each with its field of the slot."""
AT_CONTACT = {
    "contact_time_s": "contact.time",
    "contact_phase_error_rad": "contact.phase_error",
    "contact_slip_rad_s": "contact.slip",
}
AFTER_CONTACT = {
    "peak_bus_speed_rad_s": "contact.peak_bus_speed",
    "peak_power_pu": "contact.peak_power",
}
"""With ``AT_CONTACT``, what the last info adds if the breaker closed."""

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

"""Write a controller, and measure it against industry practice.

From the shell: gensync evaluate --controller examples/own_controller.py:Cautious
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import gym_gensync

GAP_SIN, GAP_COS, SLIP = (
    gym_gensync.OBSERVATION_NAMES.index(name)
    for name in ("phase_gap_sin", "phase_gap_cos", "slip_estimate_rad_s")
)


class Cautious(gym_gensync.BatchController):
    """Closes once the measured phase and slip have been well within limits for ``wait_s``."""

    def __init__(self, nominal: gym_gensync.Nominal, wait_s: float = 1.0) -> None:
        super().__init__(nominal)
        self.wait_s = wait_s

    def act(
        self, observations: NDArray[np.float32], state: Any, starts: NDArray[np.bool_]
    ) -> tuple[NDArray[np.float64], Any]:
        """Each row is one episode. The state is how long each has been within limits."""
        gap = np.arctan2(observations[:, GAP_SIN], observations[:, GAP_COS])
        slip = observations[:, SLIP]
        within = np.abs(gap) < 0.5 * self.nominal.phase_limit_rad
        within &= np.abs(slip) < 0.5 * self.nominal.slip_limit_rad_s
        before_s = np.where(starts, 0.0, 0.0 if state is None else state)
        within_s = np.where(within, before_s + self.nominal.control_period_s, 0.0)
        return np.column_stack([-1.5 * gap - 2.5 * slip, within_s >= self.wait_s]), within_s


if __name__ == "__main__":
    for env_id in ("GenSyncClean-v0", "GenSync-v0"):
        episodes = gym_gensync.evaluate([Cautious, "autosync"], env_id, episodes=200).episodes
        print(env_id, episodes.groupby("controller")["is_success"].mean().to_dict())

"""A learned belief in whether a closure is safe, with a hand-written forecast and steering.

The expert forecasts the errors at contact, and steers. A network reads that forecast and its recent
misses, and was fitted to whether a command would truly have been safe.
"""

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.network import Network
from gym_gensync.sensors.voltmeter import voltage_window
from gym_gensync.task.nominal import Nominal

from ..experts.swing import Forecast, SwingExpert
from .logits import logits


class SwingLearner(SwingExpert):
    by_row = True
    log_odds = (0.0, 0.4, 0.7, 0.9), (9.5, 8.0, 5.0, 2.5)
    """What it asks of a closure at these shares of the horizon. Odds of 10 to 1 just pay."""

    def __init__(self, nominal: Nominal, network: Network) -> None:
        super().__init__(nominal)
        self.network, self._voltage = network, self.observation_names.index("voltage_gap_pu")

    def evidence(self, errors: Forecast, observations: Observations) -> dict[str, Array]:
        """The network's inputs, each as a share of its limit."""
        nominal, (centre, scale) = self.nominal, voltage_window(self.nominal.voltage_limits_pu)
        phase_limit, slip_limit = nominal.phase_limit_rad, nominal.slip_limit_rad_s
        found = {
            "phase_room": errors.phase_room[0] / phase_limit,
            "slip_room": errors.slip_room[0] / slip_limit,
            "doubt": errors.doubt / phase_limit,
            "voltage": abs(observations[:, self._voltage] - centre) * scale,
        }
        for name, own in (
            ("phase", errors.phase / phase_limit),
            ("slip", errors.slip / slip_limit),
        ):
            found |= {f"{name}_{n}": own[1, n] * np.sign(own[1, 1]) for n in (0, 1, 3, 6, 9)}
        return found

    def closes(self, errors: Forecast, observations: Observations, spent: Array) -> Flags:
        evidence = self.evidence(errors, observations)
        odds, _ = logits(self.network, np.column_stack([*evidence.values()]))
        return is_near(evidence) & (odds[:, 0] > np.interp(spent, *self.log_odds))


def is_near(evidence: dict[str, Array]) -> Flags:
    """Whether these are like the inputs that it learned from. It closes on no others."""
    names = ("phase_room", "slip_room", "doubt", "voltage", "phase_1", "slip_1")
    return np.max([evidence[name] for name in names], axis=0) < 1.2

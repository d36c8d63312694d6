"""A learned belief for one spoofed PMU, with hand-written steering.

The expert's particle filter rests on a rough model of the bus and of the attacker, so its mean is
biased and its doubt is miscalibrated. An LSTM reads a summary of its stories after each update, and
was fitted to the true error of their mean, as a histogram. The controller steers to the window that
holds most of that belief, and closes when little of it is outside.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr, softmax

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.maths import wrap
from gym_gensync.network import Network
from gym_gensync.sensors.observation import BUS_ANGLE, OWN_SPEED
from gym_gensync.task.nominal import Nominal

from ..autosync import WINDOW_SHARES
from ..experts.spoof import CENTRE, MEAN, RATE, SPOOF, STORY, SpoofExpert
from ..steering import measured_gap, steer_and_close
from .logits import logits

EDGES_RAD = np.linspace(-0.26, 0.26, 25)
"""Between the bins of the bus's true angle less the stories' mean. The outer two are open."""
_AIMS_RAD = np.linspace(-0.08, 0.08, 9)


class SpoofLearner(SpoofExpert):
    by_row = True
    risks = (0.006, 0.09)
    """The chance of an unsafe closure that it accepts at first, and at the deadline."""

    def __init__(self, nominal: Nominal, network: Network) -> None:
        super().__init__(nominal)
        self.network = network

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        nominal, (tracked, kept) = self.nominal, state or (None, 0.0)
        close, out, tracked = self.track(observations, tracked, starts)
        (steps, _, _, angle, speed, misfit), due = tracked[0].T[:6], close.copy()
        kept = np.where(starts[:, None], np.zeros(1 + self.network.memory_size), kept)
        phase = wrap(measured_gap(observations) + observations[:, BUS_ANGLE] - angle)
        slip, aim, memory = observations[:, OWN_SPEED] - speed, kept[:, 0], kept[:, 1:]
        if due.any():
            inputs = np.column_stack([*self.evidence(out, *tracked).values()])
            belief, memory[due] = logits(self.network, inputs[due], memory[due])
            contact = (phase + slip * nominal.breaker_delay_s)[due]
            aims = np.c_[contact, np.tile(_AIMS_RAD, (len(contact), 1))]
            chances = self._chances(softmax(belief, axis=1).cumsum(axis=1), aims)
            aim[due] = _AIMS_RAD[chances[:, 1:].argmax(axis=1)]
            urgency = (steps[due] * nominal.control_period_s / nominal.horizon_s) ** 6
            close[due] = 1 - chances[:, 0] < np.interp(urgency, (0, 1), self.risks)
        close &= misfit < self.settings.most_misfit
        chosen = steer_and_close(nominal, observations, phase - aim, slip, close, WINDOW_SHARES)
        return chosen, (tracked, kept)

    def _chances(self, below: Array, aims: Array) -> Array:
        """Of a closure in phase at each aim, from the belief below each edge."""
        ends = np.add.outer(np.array([-1, 1]) * self.nominal.phase_limit_rad, aims)
        edge, share = np.divmod(np.interp(ends, EDGES_RAD, np.arange(len(EDGES_RAD))), 1)
        rows, edge = np.arange(len(aims))[:, None], edge.astype(int)
        low, high = (1 - share) * below[rows, edge] + share * below[rows, edge + 1]
        return high - low

    def evidence(self, out: Array, notes: Array, stories: Array) -> dict[str, Array]:
        """The network's inputs. Those whose names begin with ``signed`` turn with the angle."""
        (weight, surprise, angles, _, variances, _), angle = out, notes[:, 3]
        own = stories.reshape(*weight.shape, -1).view(STORY)[..., 0]
        apart, belief = angles - angle[:, None].astype("f4"), own["belief"][:, :, MEAN]
        is_paced, kicked, spread = own["pace"] != 0, own["kicked"], np.sqrt(variances + 1e-8)
        means = {
            "signed_spoof": belief[..., SPOOF],
            "signed_rate": belief[..., RATE],
            "signed_centre": belief[..., CENTRE],
            **{tag: own[tag] for tag in ("rotor_gain", "load_gain", "pace", "moving", "age")},
        }
        logs = {
            "surprise": surprise,
            "variance": variances,
            "discord": apart**2,
            "jump": kicked == SPOOF,
            "ramp": (kicked == RATE) & ~is_paced,
            "wave": (kicked == RATE) & is_paced,
            "curve": kicked == CENTRE,
        }
        found = {name: (weight * each).sum(1) for name, each in means.items()}
        found |= {name: np.log((weight * each).sum(1) + 1e-5) for name, each in logs.items()}
        for edge in (0.05, 0.15, 0.3):
            tails = (weight * ndtr((np.array([apart, -apart]) - edge) / spread)).sum(2)
            above, below = np.log(tails + 1e-4)
            found |= {f"beyond_{edge}": above + below, f"signed_beyond_{edge}": above - below}
        return found | {
            "time_s": notes[:, 0] * self.nominal.control_period_s,
            "misfit": np.log(notes[:, 5]),
            "signed_angle": angle,
            "signed_speed": notes[:, 4],
        }

"""A learned belief in which of two PMUs is honest, with hand-written steering.

It acts as the expert does until that one judges the two accounts of the grid. A network then weighs
each account by its likelihood and by the loads that it needs. It was fitted to which one was true.
"""

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.network import Network
from gym_gensync.task.nominal import Nominal

from ..experts.liar import LiarExpert
from .logits import logits

_QUANTILES = (0, 0.03, 0.08, 0.2, 0.5, 0.8, 0.92, 0.97, 1)


class LiarLearner(LiarExpert):
    by_row = True
    log_odds = 2.3
    """Those that convict. A closure pays from odds of 10 to 1."""

    def __init__(self, nominal: Nominal, network: Network) -> None:
        super().__init__(nominal)
        self.network = network

    def evidence(self, record: Array) -> dict[str, Array]:
        """The inputs for each account, whose sign is turned so that it ends above the other."""
        spoofs, loads, odds, liveliness, wander = self.accounts(record)
        loads = loads * np.sign(np.outer([1, -1], spoofs[:, -1]))[..., None]
        rates = np.abs(np.diff(loads)) / self._frame_s
        found = {
            "odds": np.arcsinh(odds),
            "liveliness": np.log(liveliness),
            "wander": np.log(wander + 1e-3),
            "first_spoof": spoofs[:, 0] * np.sign(spoofs[:, -1]),
            "last_spoof": np.abs(spoofs[:, -1]),
            "steepest_spoof": np.log(np.abs(np.diff(spoofs)).max(axis=1) / self._frame_s + 1e-3),
        }
        for name, own in (("load", loads), ("other_load", -loads[::-1]), ("rate", rates)):
            names = (f"{name}_{share}" for share in _QUANTILES)
            found |= zip(names, np.quantile(own, _QUANTILES, axis=2), strict=True)
        return {name: np.broadcast_to(own, odds.shape) for name, own in found.items()}

    def judge(self, record: Array) -> Array:
        inputs = np.column_stack([own.ravel() for own in self.evidence(record).values()])
        odds = np.subtract(*logits(self.network, inputs)[0].reshape(2, -1))
        return np.column_stack([odds < -self.log_odds, odds < self.log_odds]).astype(int)

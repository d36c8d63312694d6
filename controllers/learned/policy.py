"""A stored network as a controller. It needs no torch."""

from pathlib import Path
from typing import Any

import numpy as np

from gym_gensync.compiled.records import Array, Flags
from gym_gensync.control.base import BatchController
from gym_gensync.control.nominal import Nominal
from gym_gensync.envs.outputs import Observations
from gym_gensync.filters.kinds import make_filter

from .network import Network


class Policy(BatchController):
    """Takes the env's own observation, and applies the filter that the network was trained on."""

    def __init__(self, nominal: Nominal, network: Network) -> None:
        super().__init__(nominal)
        self.network = network
        self._filter = make_filter(network.metadata.get("filter", "none"), nominal)
        inputs, given = tuple(network.metadata["inputs"]), self._filter.names
        if inputs != given:
            raise ValueError(
                f"the policy's {len(inputs)} inputs are not the env's {len(given)} entries: "
                f"it differs in {', '.join(sorted({*inputs} ^ {*given})) or 'their order'}"
            )

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        blank = np.zeros((len(observations), self.network.memory_size))
        filter_state, memory = (None, blank) if state is None else state
        inputs, filter_state = self._filter.update(observations, filter_state, starts)
        actions, memory = self.network.forward(inputs, np.where(starts[:, None], blank, memory))
        return actions, (filter_state, memory)


def load_policy(nominal: Nominal, path: Path) -> Policy:
    return Policy(nominal, Network.load(path))

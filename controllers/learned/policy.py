"""A stored network as a controller. It needs no torch."""

from pathlib import Path
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.control.base import BatchController
from gym_gensync.filters import make_filter
from gym_gensync.network import Network
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import places_of

from .shield import OwnShield


class Policy(BatchController):
    """Takes the env's own observation, and applies the filter and shield that it was trained on."""

    def __init__(self, nominal: Nominal, network: Network) -> None:
        super().__init__(nominal)
        if "budget" in network.metadata:
            raise ValueError("it is an attacker: give it as the spoof, or with --attacker")
        if "speed_set_point_gap_rad_s" in network.metadata["inputs"]:
            nominal.require_setters("this policy learned to move a real machine's set points")
        else:
            nominal.require_torque("this policy learned to give the follower's torque")
        self.network = network
        self._filter = make_filter(network.metadata.get("filter", "none"), nominal)
        inputs, given = tuple(network.metadata["inputs"]), self._filter.names
        if not nominal.spaces.truth and "true_slip_rad_s" in inputs:
            raise ValueError("this policy was trained on the truth, so it needs observe='state'")
        if not {*inputs} <= {*given}:
            raise ValueError(
                f"the policy's {len(inputs)} inputs are not among the env's {len(given)} entries: "
                f"it differs in {', '.join(sorted({*inputs} ^ {*given}))}"
            )
        self._inputs = slice(None) if inputs == given else places_of(inputs, given, "observation")
        self.observation_names = nominal.spaces.names_to_take(inputs)
        self.action_names = network.action_names
        self._shield = OwnShield(nominal, bool(network.metadata.get("shield")))

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        blank = np.zeros((len(observations), self.network.memory_size))
        filter_state, memory, shield_state = (None, blank, None) if state is None else state
        extended, filter_state = self._filter.update(observations, filter_state, starts)
        inputs = extended[:, self._inputs]
        actions, memory = self.network.forward(inputs, np.where(starts[:, None], blank, memory))
        actions, shield_state = self._shield.apply(actions, observations, shield_state, starts)
        return actions, (filter_state, memory, shield_state)


def load_policy(nominal: Nominal, path: Path) -> Policy:
    return Policy(nominal, Network.load(path))

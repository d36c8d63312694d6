"""A stored network as a controller. It needs no torch."""

from pathlib import Path
from typing import Any

import numpy as np

from gym_gensync.arrays import Actions, Array, Flags, Observations
from gym_gensync.filters import make_filter
from gym_gensync.network import Network
from gym_gensync.policies.as_trained import AsTrained
from gym_gensync.policies.one_row import OneRow
from gym_gensync.policies.shield import as_in_training
from gym_gensync.scenario.keywords import as_shield
from gym_gensync.task.nominal import Nominal


class Policy(AsTrained):
    """A stored network as a controller, which is what an ``.npz`` policy is loaded as.

    It takes the env's own observation, and applies the filter and the shield that the network was
    trained behind. It needs no torch.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        network: The trained network, whose inputs are taken from the env by name.

    Attributes:
        network: The trained network. Its ``metadata["training"]`` records how it was trained.

    Raises:
        ValueError: If the network is an attacker, was trained on the other kind of follower, or
            takes an entry that the env lacks.
    """

    by_row = True
    """True, since each row's action depends on that row alone, so ended episodes can be skipped."""
    _one_row: OneRow | None = None

    def __init__(self, nominal: Nominal, network: Network) -> None:
        if "budget" in network.metadata:
            raise ValueError("it is an attacker: give it as the spoof, or with --attacker")
        if "speed_set_point_gap_rad_s" in network.metadata["inputs"]:
            nominal.require_setters("this policy learned to move a real machine's set points")
        else:
            nominal.require_torque("this policy learned to give the follower's torque")
        self.network, shield = network, as_shield(network.metadata.get("shield") or False)
        used = make_filter(network.metadata.get("filter", "none"), as_in_training(nominal, shield))
        inputs, given = tuple(network.metadata["inputs"]), used.names
        if not nominal.spaces.truth and "true_slip_rad_s" in inputs:
            raise ValueError("this policy was trained on the truth, so it needs observe='state'")
        if not {*inputs} <= {*given}:
            raise ValueError(
                f"the policy's {len(inputs)} inputs are not among the env's {len(given)} entries: "
                f"it differs in {', '.join(sorted({*inputs} ^ {*given}))}"
            )
        super().__init__(nominal, used, inputs, shield)
        self.action_names = network.action_names
        is_plain = type(self).act is Policy.act and type(self).decide is Policy.decide
        is_direct = self.action_names == nominal.spaces.action_names and not nominal.spaces.discrete
        if is_plain and is_direct and not self._shield and OneRow.suits(network):
            places = np.arange(len(given))[self._inputs]
            self._one_row = OneRow(network, used, places, len(nominal.spaces.whole.observation))

    def _predict_one(self, observation: Observations, state: Any) -> tuple[Actions, Any] | None:
        own, assigned = self._one_row, self.__dict__
        if not own or own.network is not self.network or "act" in assigned or "decide" in assigned:
            return super()._predict_one(observation, state)
        return own.predict(observation, state)

    @property
    def stops_at_contact(self) -> bool:  # type: ignore[override]
        """True, unless the network was trained with ``after_close="run"``."""
        trained_on = self.network.metadata.get("training", {}).get("scenario", {})
        return bool(trained_on.get("after_close") != "run")

    def decide(self, inputs: Observations, memory: Any, starts: Flags) -> tuple[Array, Any]:
        """Run the network on a batch of filtered observations.

        Args:
            inputs: The entries that the network takes, with a row for each of n episodes.
            memory: The network's memory, as the last call returned it, or None at first.
            starts: Booleans of shape (n,), which are true for the rows that begin an episode.

        Returns:
            The deterministic actions, of shape (n, len(action_names)), and the next memory.
        """
        blank = np.zeros((len(inputs), self.network.memory_size))
        kept = blank if memory is None else np.where(starts[:, None], blank, memory)
        return self.network.forward(inputs, kept)


def load_policy(nominal: Nominal, path: Path) -> Policy:
    return Policy(nominal, Network.load(path))

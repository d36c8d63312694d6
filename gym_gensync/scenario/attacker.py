"""An attacker that acts: what it sees and does, and a learned one as a scenario's spoof."""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gym_gensync.network import Network
from gym_gensync.plant.interface import Entry
from gym_gensync.sensors.pmu import MOST_PMUS
from gym_gensync.sensors.spoof import MOST_SPOOF_RAD
from gym_gensync.text import existing_file

BUDGET_FIELDS = ("attack_bound_rad", "attack_rate_rad_s")

_TRUTH = (
    Entry("phase_error_sin", -1.0, 1.0),
    Entry("phase_error_cos", -1.0, 1.0),
    Entry("slip_rad_s", -4000.0, 4000.0, 2.0),
    Entry("bus_angle_rad", -10000.0, 10000.0, 2.0),
    Entry("bus_speed_rad_s", -4000.0, 4000.0, 0.2),
    Entry("time_s", 0.0, 2e6, 5.0),
    Entry("breaker_state", 0.0, 1.0),
)
_OF_A_PMU = (
    Entry("spoof_rad", -MOST_SPOOF_RAD, MOST_SPOOF_RAD, 0.3),
    Entry("offset_rad", -math.pi, math.pi, 0.1),
    Entry("number", 1.0, MOST_PMUS, 2.0),
)


def attacker_entries(captured: int) -> tuple[Entry, ...]:
    """The observation of an attacker that holds this many PMUs."""
    return _TRUTH + tuple(
        entry._replace(name=f"captured_{number}_{entry.name}")
        for number in range(1, captured + 1)
        for entry in _OF_A_PMU
    )


def attacker_actions(captured: int) -> tuple[str, ...]:
    return tuple(f"captured_{number}_rate" for number in range(1, captured + 1))


@dataclass(frozen=True, eq=False, repr=False)
class Attacker:
    """A learned attacker. As a scenario's ``spoof``, it chooses the spoof's rate at every step.

    ``load_attacker`` reads one from a file. It brings the ``attack_bound_rad`` and the
    ``attack_rate_rad_s`` that it was trained with, unless the same call gives others.

    Attributes:
        network: The policy, from the observation of ``GenSyncAttackerEnv`` to its action. Its
            ``metadata`` has the ``budget`` that it was trained with.
        source: The name of the file that it was read from, for messages and results.
    """

    network: Network
    source: str = "arrays"

    def __post_init__(self) -> None:
        network = self.network
        if network.action_names != attacker_actions(self.captured):
            raise ValueError(f"{self.source} is a synchronizer's policy, and no attacker")
        seen = [entry.name for entry in attacker_entries(self.captured)]
        if list(network.metadata["inputs"]) != seen:
            raise ValueError(f"{self.source}: an attacker's inputs must be {', '.join(seen)}")
        if network.memory_size:
            raise ValueError(f"{self.source}: an attacker cannot have an LSTM layer")
        budget = network.metadata.get("budget")
        if not (isinstance(budget, dict) and budget.keys() == {*BUDGET_FIELDS}):
            raise ValueError(f"{self.source}: its budget must have {' and '.join(BUDGET_FIELDS)}")

    @property
    def captured(self) -> int:
        """The number of PMUs that the attacker spoofs."""
        return len(self.network.action_names)

    @cached_property
    def sha256(self) -> str:
        """The SHA-256 digest of its weights and activations. Attackers are equal if theirs are."""
        digest = hashlib.sha256(json.dumps(self.network.metadata["activations"]).encode())
        for name, array in sorted(self._weights.items()):
            digest.update(name.encode() + array.astype("<f8").tobytes())
        return digest.hexdigest()

    @property
    def _weights(self) -> dict[str, Any]:
        return {k: array for k, array in self.network.arrays.items() if not k.startswith("probe")}

    def plain(self, whole: bool) -> dict[str, Any]:
        """Return the attacker as a dictionary of plain data.

        Args:
            whole: Whether to include the weights and the metadata, as a scenario's file does.
                Otherwise it has only the name and the digest.
        """
        fields: dict[str, Any] = {"shape": "attacker", "source": self.source}
        if not whole:
            return fields | {"sha256": self.sha256}
        arrays = {name: array.tolist() for name, array in self._weights.items()}
        return fields | {"metadata": json.dumps(self.network.metadata), "arrays": arrays}

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the ``.npz`` file that ``load_attacker`` and ``spoof=`` read back.

        Args:
            path: The file to write.
            overwrite: Whether a file that exists may be replaced.
        """
        self.network.save(Path(path), overwrite=overwrite)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Attacker) and other.sha256 == self.sha256

    def __hash__(self) -> int:
        return hash(self.sha256)

    def __repr__(self) -> str:
        return f"Attacker({self.source!r})"


def is_attacker_file(given: Any) -> bool:
    return isinstance(given, os.PathLike) or (
        isinstance(given, str) and given[-4:].lower() == ".npz"
    )


def load_attacker(path: str | os.PathLike[str]) -> Attacker:
    """Read and check a learned attacker. Nothing in the file is run, and torch is not needed.

    Args:
        path: An ``.npz`` file from ``gensync attack --learn`` or ``Attacker.save``.

    Returns:
        The attacker, which any env takes as ``spoof=``.

    Raises:
        ValueError: If the file is damaged, or holds a policy that is not an attacker's.
    """
    file = existing_file(path)
    # A file's name can hold bytes that are no text.
    return Attacker(Network.load(file), file.name.encode("utf-8", "backslashreplace").decode())


def with_attackers_budget(fields: dict[str, Any]) -> dict[str, Any]:
    """If these fields of a scenario name an attacker, it is read, and its budget is the default."""
    spoof = fields.get("spoof")
    if is_attacker_file(spoof):
        spoof = load_attacker(fields["spoof"])
    elif isinstance(spoof, Mapping) and spoof.get("shape") == "attacker":
        spoof = _from_plain(spoof)
    if not isinstance(spoof, Attacker):
        return fields
    return spoof.network.metadata["budget"] | fields | {"spoof": spoof}


def _from_plain(fields: Mapping[str, Any]) -> Attacker:
    try:
        arrays = {name: np.array(array, float) for name, array in fields["arrays"].items()}
        network = Network(json.loads(fields["metadata"]), arrays)
        network.check()
    except KeyError as error:
        raise ValueError(f"spoof: the attacker has no {error}: name its .npz file") from None
    except (ValueError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"spoof: the attacker is damaged: {error}") from None
    return Attacker(network, str(fields.get("source", "arrays")))

"""A trained policy or attacker as plain arrays, and its file format."""

import io
import json
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gym_gensync.output import write_file

FORMAT_VERSION = 1
MOST_BYTES = 256_000_000
_UNNAMED_ACTIONS = ("governor", "breaker")
"""Those of a file that names none."""

Matrix = NDArray[Any]

_ACTIVATIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0.0),
    "none": lambda x: x,
}


@dataclass(frozen=True)
class Network:
    """A trained policy or attacker as plain NumPy arrays, which runs without torch.

    It scales its inputs, passes them through at most one LSTM layer, and then through dense layers.
    docs/training.md has the format of its ``.npz`` file.
    """

    metadata: dict[str, Any]
    """What the file says of the network, as plain data.

    It holds the names of the ``inputs`` and each layer's ``activations``. It may also hold the
    names of the ``actions``, the ``filter`` and ``shield`` that a policy was trained behind, an
    attacker's ``budget``, and the ``training`` record.
    """
    arrays: dict[str, Matrix]
    """The input scaling, the weights and any probe, under their names in the file."""

    @property
    def action_names(self) -> tuple[str, ...]:
        """The names of the actions that the network gives, in order."""
        return tuple(self.metadata.get("actions", _UNNAMED_ACTIONS))

    @property
    def memory_size(self) -> int:
        """How many numbers the LSTM layer keeps for each episode, or 0 if there is none."""
        return 2 * self.arrays["lstm_hidden_weight"].shape[1] if "lstm_bias" in self.arrays else 0

    def forward(self, inputs: Matrix, memory: Matrix) -> tuple[Matrix, Matrix]:
        """Compute the deterministic actions for a batch.

        Args:
            inputs: The entries that ``metadata["inputs"]`` names, in their physical units, with a
                row for each of n episodes.
            memory: The LSTM's hidden and cell states side by side, of shape (n, memory_size). They
                are zero as an episode starts.

        Returns:
            The actions, of shape (n, len(action_names)) and within ±1, and the next memory.
        """
        arrays, clip = self.arrays, self.arrays["input_clip"]
        x = np.clip(
            (inputs.astype(float) - arrays["input_mean"]) / arrays["input_scale"], -clip, clip
        )
        if self.memory_size:
            hidden, cell = np.hsplit(memory, 2)
            gates = x @ arrays["lstm_input_weight"].T + hidden @ arrays["lstm_hidden_weight"].T
            admit, keep, candidate, show = np.hsplit(gates + arrays["lstm_bias"], 4)
            cell = _sigmoid(keep) * cell + _sigmoid(admit) * np.tanh(candidate)
            x = _sigmoid(show) * np.tanh(cell)
            memory = np.hstack([x, cell])
        for number, activation in enumerate(self.metadata["activations"]):
            x = x @ arrays[f"layer_{number}_weight"].T + arrays[f"layer_{number}_bias"]
            x = _ACTIVATIONS[activation](x)
        if "choices" in arrays:
            x = arrays["choices"][x.argmax(axis=1)]
        return np.clip(x, -1.0, 1.0), memory

    def distance_from_original(self) -> float:
        """Check this copy against the Stable-Baselines3 model that it was exported from.

        A policy's file stores a probe, which is a run of inputs with the actions that the model
        gave for them. An attacker's file has none.

        Returns:
            The largest difference between this network's actions and the probe's. It has no unit.
        """
        probe = (self.arrays[f"probe_{name}"] for name in ("inputs", "starts", "actions"))
        memory, largest = np.zeros((1, self.memory_size)), 0.0
        for inputs, starts, original in zip(*probe, strict=True):
            actions, memory = self.forward(inputs, memory * ~starts[:, None])
            largest = max(largest, float(np.abs(actions - original).max()))
        return largest

    def save(self, path: Path, *, overwrite: bool) -> None:
        """Write the network to an ``.npz`` file.

        Args:
            path: The file to write.
            overwrite: Whether an existing file may be replaced.
        """
        metadata = json.dumps({"format_version": FORMAT_VERSION} | self.metadata)
        content = io.BytesIO()
        arrays: dict[str, Any] = {"metadata": np.array(metadata)} | self.arrays
        np.savez_compressed(content, **arrays)
        write_file(path, content.getvalue(), overwrite=overwrite)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a network from an ``.npz`` file, and check it. Nothing in the file is run.

        Args:
            path: The file to read, which may unpack to at most 256 MB.

        Returns:
            The network that the file holds.

        Raises:
            ValueError: If the file holds no usable network, or is of another format version.
        """
        try:
            arrays = _arrays_in(path)
            # Version 0.1.0 on NumPy 2.0 stored this keyword as an array.
            arrays.pop("allow_pickle", None)
            metadata = json.loads(str(arrays.pop("metadata")))
            if (version := metadata["format_version"]) != FORMAT_VERSION:
                raise ValueError(f"format_version {version!r} needs a newer gym-gensync")
            network = cls(metadata, arrays)
            network.check()
        except KeyError as error:
            raise ValueError(f"{path} is not a gym-gensync policy: it has no {error}") from None
        except (ValueError, TypeError, IndexError, RecursionError) as error:
            raise ValueError(f"{path} is not a usable policy: {error}") from None
        return network

    def check(self) -> None:
        """Check that the arrays are finite, and that they lead from the inputs to the actions.

        Raises:
            ValueError: If an array is not finite, or the shapes do not fit together.
        """
        for name, array in self.arrays.items():
            if not np.isfinite(array).all():
                raise ValueError(f"{name} is not finite")
        if "choices" in self.arrays:
            scores = self.arrays[f"layer_{len(self.metadata['activations']) - 1}_bias"]
            if len(scores) != len(self.arrays["choices"]):
                raise ValueError(f"it scores {len(scores)} choices, but lists another number")
        inputs = np.zeros((1, len(self.metadata["inputs"])))
        try:
            actions, _ = self.forward(inputs, np.zeros((1, self.memory_size)))
        except ValueError:
            raise ValueError("the shapes of its arrays do not fit together") from None
        if actions.shape != (1, len(self.action_names)):
            raise ValueError(f"it gives {actions.shape[1]} actions, not {len(self.action_names)}")


def _arrays_in(path: Path) -> dict[str, Any]:
    with Path(path).open("rb") as file:
        try:
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) <= MOST_BYTES:
                file.seek(0)
                return dict(np.load(file, allow_pickle=False))
        except Exception as error:  # Each of zipfile, zlib and NumPy has its own kinds.
            raise ValueError(f"it is damaged, or is no .npz file: {error}") from None
    raise ValueError(f"it unpacks to over {MOST_BYTES // 10**6} MB")


def _sigmoid(x: Matrix) -> Matrix:
    return 0.5 + 0.5 * np.tanh(0.5 * x)

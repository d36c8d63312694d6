"""A stored network whose outputs are log-odds or scores, and not actions."""

from gym_gensync.arrays import Array
from gym_gensync.network import Network

SCALE = 100.0
"""Its last layer is divided by this, since a network's outputs are clipped to ±1."""


def logits(network: Network, inputs: Array, memory: Array | None = None) -> tuple[Array, Array]:
    outputs, memory = network.forward(inputs, inputs[:, :0] if memory is None else memory)
    return SCALE * outputs, memory

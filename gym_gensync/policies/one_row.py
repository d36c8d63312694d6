"""A network with no memory, compiled for one observation, where NumPy's overhead would dominate.

A batch goes through ``Network.forward``, whose matrix products are then the faster.
"""

import functools
import math
import operator
from typing import Any

import numpy as np

from gym_gensync.arrays import Actions, Array, Observations
from gym_gensync.compiled.jit import equation, subroutine, summation
from gym_gensync.compiled.maths import clip, double, exp
from gym_gensync.engine.inputs import FLOATS
from gym_gensync.filters.base import Filter
from gym_gensync.network import Matrix, Network
from gym_gensync.sensors.observation import BREAKER, CLOSED

_SCALING = {"input_mean": 1, "input_scale": 1, "input_clip": 0}
_MOST_LAYERS = 8  # Each is compiled as a function of its own.
_GOES_ON, _FLOAT32 = np.zeros(1, np.bool_), FLOATS[0]


@equation
def _tanh(x: float) -> float:
    return 1.0 - 2.0 / (exp(2.0 * clip(x, -20.0, 20.0)) + 1.0)


_ACTIVATIONS = {
    "tanh": _tanh,
    "relu": equation(lambda x: max(x, 0.0)),
    "none": equation(lambda x: x),
}


@summation
def _multiply(weight: Matrix, bias: Matrix, x: Array, out: Array) -> None:
    for row in range(len(out)):
        total = 0.0
        for column in range(len(x)):
            total += weight[row, column] * x[column]
        out[row] = total + bias[row]


@equation
def _give(arrays: tuple[()], x: Array, spare: Array, action: Actions) -> None:
    for place in range(len(action) if len(x) == len(action) else 0):
        action[place] = clip(x[place], -1.0, 1.0)


def _layer_before(rest: Any, activation: Any) -> Any:
    def layers(arrays: Any, x: Array, spare: Array, action: Actions) -> None:
        weight, bias = arrays[0], arrays[1]
        out = spare[: len(bias)]
        if weight.shape[0] == len(bias) == len(out) and weight.shape[1] == len(x):
            _multiply(weight, bias, x, out)
            for place in range(len(out)):
                out[place] = activation(out[place])
            rest(arrays[2:], out, spare[len(out) :], action)

    return subroutine(layers)


@functools.cache
def _law(activations: tuple[str, ...]) -> Any:
    layers = functools.reduce(_layer_before, map(_ACTIVATIONS.get, activations[::-1]), _give)

    def decide(settings: Any, row: Observations, _: Observations, action: Actions) -> None:
        """The action is NaN if the arrays no longer fit together."""
        arrays, places, spare = settings
        mean, scale, most, x = arrays[0], arrays[1], arrays[2].item(), spare[: len(places)]
        action[0] = math.nan
        if len(mean) == len(scale) == len(x):
            for number, place in enumerate(places):
                x[number] = clip((double(row[place]) - mean[number]) / scale[number], -most, most)
            layers(arrays[3:], x, spare[len(x) :], action)

    decide.__name__ = "_".join(activations)
    return subroutine(decide)


class OneRow:
    """It reads the network's own arrays at each call, and so follows any change to them.

    It has slots, which keep its own arrays out of the digest of a policy's weights.
    """

    __slots__ = ("_activations", "_arrays_in", "_filter", "_places", "_shape", "_sizes", "network")

    def __init__(self, network: Network, used: Filter, places: Any, width: int) -> None:
        self.network, self._filter, self._places = network, used, np.array(places, np.uint64)
        self._activations, self._shape = tuple(network.metadata["activations"]), (width,)
        self._arrays_in = operator.itemgetter(*_dimensions(network))
        spare = len(places) + sum(map(len, self._arrays_in(network.arrays)[4::2]))
        self._sizes = spare, (1, len(network.action_names))

    @staticmethod
    def suits(network: Network) -> bool:
        found = ((network.arrays[name], ndim) for name, ndim in _dimensions(network).items())
        is_plain = type(network) is Network and all(
            type(own) is np.ndarray and own.ndim == ndim and own.dtype in FLOATS
            for own, ndim in found
        )
        is_small = len(network.metadata["activations"]) <= _MOST_LAYERS
        return is_plain and is_small and not network.memory_size and "choices" not in network.arrays

    def predict(self, observation: Observations, state: Any) -> tuple[Actions, Any] | None:
        """What ``Policy.predict`` returns, or None for anything unusual."""
        if observation.shape != self._shape or observation.item(BREAKER) == CLOSED:
            return None
        (spare, shape), law = self._sizes, _law(self._activations)
        settings = self._arrays_in(self.network.arrays), self._places, np.empty(spare)
        given, actions = np.ascontiguousarray(observation[None]), np.empty(shape, _FLOAT32)
        kept = self._filter.run(
            given, state[0] if state else None, _GOES_ON, law, settings, actions
        )
        return None if math.isnan(actions.item(0)) else (actions[0], (kept[1], None, None))


def _dimensions(network: Network) -> dict[str, int]:
    layers = range(len(network.metadata["activations"]))
    parts = {"weight": 2, "bias": 1}.items()
    return _SCALING | {f"layer_{n}_{name}": ndim for n in layers for name, ndim in parts}

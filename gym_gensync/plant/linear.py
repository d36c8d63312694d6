"""A linear system, and how far an input of limited size can drive it."""

import math
from typing import NamedTuple

import numpy as np

from gym_gensync.arrays import Array

_SETTLED_DECAYS = 12
_POINTS_A_RADIAN, _LEAST_POINTS, _MOST_POINTS = 3, 80, 4000


class Linear(NamedTuple):
    """ẋ = ``dynamics`` x + ``inputs`` u. The output is ``output`` · x, or else the first state."""

    dynamics: Array
    inputs: Array
    output: Array | None = None

    def modes(self, source: int) -> tuple[Array, Array]:
        """The poles p and the weights w of the answer to an impulse, which is Σ w exp(p t)."""
        poles, shapes = np.linalg.eig(self.dynamics)
        seen = shapes[0] if self.output is None else self.output @ shapes
        return poles, seen * np.linalg.solve(shapes, self.inputs[:, source])

    def step_response(self, source: int, order: int = 0) -> tuple[Array, Array]:
        """Times, and that derivative of the output after a unit step of one input."""
        poles, weights = self.modes(source)
        weights, spans = weights * poles ** (order - 1.0), _SETTLED_DECAYS / -poles.real
        counts = np.clip(_POINTS_A_RADIAN * spans * abs(poles), _LEAST_POINTS, _MOST_POINTS)
        grids = [
            np.linspace(0, span, int(count)) for span, count in zip(spans, counts, strict=True)
        ]
        times = np.unique(np.concatenate(grids))
        return times, ((np.exp(np.outer(times, poles)) - (order == 0)) @ weights).real

    def peak_gain(self, source: int, order: int = 0) -> float:
        """The most that any input within ±1 can give: how far its step response travels.

        It is NaN if the system is not stable.
        """
        if self.growth >= 0:
            return math.nan
        return float(np.abs(np.diff(self.step_response(source, order)[1], prepend=0.0)).sum())

    @property
    def growth(self) -> float:
        """Minus the damping ratio of the least damped mode, so it is negative if all are stable."""
        poles = np.linalg.eigvals(self.dynamics)
        return float((poles.real / np.maximum(abs(poles), 1e-12)).max())

    @property
    def pace(self) -> float:
        """The size of the fastest pole, in 1/s."""
        return float(abs(np.linalg.eigvals(self.dynamics)).max())

    @property
    def states_in_loop(self) -> list[int]:
        """The states that both move the first one and are moved by it."""
        size = len(self.dynamics)
        reaches = np.linalg.matrix_power(np.eye(size) + (self.dynamics != 0), size) > 0
        return np.flatnonzero(reaches[0] & reaches[:, 0]).tolist()

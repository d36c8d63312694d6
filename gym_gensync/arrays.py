"""Names for the kinds of array that the package passes around."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
Observations = NDArray[np.float32]
Actions = NDArray[np.float32]
Columns = dict[str, NDArray[Any]]
"""Arrays by name, each with one value for every slot or episode."""
_FLOAT64, _BOOL = np.dtype(np.float64), np.dtype(np.bool_)


def all_finite(observations: Observations) -> bool:
    """On a few numbers Python is quicker than NumPy, and no sum of float32 overflows there."""
    if observations.size < 64:
        return math.isfinite(sum(observations.ravel().tolist()))
    return bool(np.isfinite(observations).all())


def carried(state: Any, starts: Flags, shape: tuple[int, int]) -> tuple[Array, Flags]:
    """A state and ``starts`` for compiled code, which checks no index. None starts every row."""
    if state is None:
        return np.zeros(shape), np.ones(shape[0], np.bool_)
    try:
        state, starts = np.ascontiguousarray(state, _FLOAT64), np.ascontiguousarray(starts, _BOOL)
    except (TypeError, ValueError):
        state = np.empty(0)
    if state.shape != shape or starts.shape != shape[:1]:
        raise ValueError(
            "state must be None, or what the last call on this batch returned, and state and "
            "starts must each have a row for each observation"
        )
    return state, starts

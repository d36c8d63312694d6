"""One step of an ordinary differential equation whose state is a named tuple.

``rates(elapsed, state, *context)`` returns the derivative, ``elapsed`` seconds into the step.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.states import add_scaled, scaled

State = TypeVar("State")


@equation
def runge_kutta(rates: Callable[..., State], state: State, h: float, context: Any) -> State:
    """The classical fourth-order method."""
    k1 = rates(0.0, state, *context)
    k2 = rates(0.5 * h, add_scaled(state, 0.5 * h, k1), *context)
    k3 = rates(0.5 * h, add_scaled(state, 0.5 * h, k2), *context)
    k4 = rates(h, add_scaled(state, h, k3), *context)
    return add_scaled(
        state, h / 6, add_scaled(add_scaled(k1, 1.0, k4), 2.0, add_scaled(k2, 1.0, k3))
    )


# ROS34PW2 (Rang and Angermann, BIT 45, 2005): L-stable, and of order 3 with any matrix in place
# of the Jacobian. The tableau is turned into the form that needs no products with that matrix.
ROSENBROCK_GAMMA = 0.435866521508459
_ALPHA = np.array(
    [
        [0, 0, 0, 0],
        [0.87173304301691801, 0, 0, 0],
        [0.84457060015369423, -0.11299064236484185, 0, 0],
        [0, 0, 1, 0],
    ]
)
_GAMMA = ROSENBROCK_GAMMA * np.eye(4) + np.array(
    [
        [0, 0, 0, 0],
        [-0.87173304301691801, 0, 0, 0],
        [-0.90338057013044082, 0.054180672388095326, 0, 0],
        [0.24212380706095346, -1.2232505839045147, 0.54526025533510214, 0],
    ]
)
_B = np.array([0.24212380706095346, -1.2232505839045147, 1.545260255335102, ROSENBROCK_GAMMA])
_SCALED_INVERSE = ROSENBROCK_GAMMA * np.linalg.inv(_GAMMA)


def _rows(matrix: Any) -> tuple[tuple[float, ...], ...]:
    # Rounded so that the last bit does not depend on the machine's linear algebra library.
    return tuple(map(tuple, np.round(matrix, 13).tolist()))


_POINT = _rows(_ALPHA @ _SCALED_INVERSE)
_CARRY = _rows(np.eye(4) - _SCALED_INVERSE)
_WEIGHT, _NODE = _rows([_B @ _SCALED_INVERSE, _ALPHA.sum(axis=1)])


@equation
def rosenbrock(
    rates: Callable[..., State], solve: Callable[..., State], state: State, h: float, context: Any
) -> State:
    """A linearly implicit step. ``solve(x, *context)`` is (I − γ h J)⁻¹ x for the stiff part J."""
    k1 = k2 = k3 = scaled(0.0, state)
    result = state
    for stage in range(4):
        a, c = _POINT[stage], _CARRY[stage]
        point = add_scaled(add_scaled(add_scaled(state, h * a[0], k1), h * a[1], k2), h * a[2], k3)
        slope = rates(h * _NODE[stage], point, *context)
        k = solve(add_scaled(add_scaled(add_scaled(slope, c[0], k1), c[1], k2), c[2], k3), *context)
        result = add_scaled(result, h * _WEIGHT[stage], k)
        if stage == 0:
            k1 = k
        elif stage == 1:
            k2 = k
        else:
            k3 = k
    return result

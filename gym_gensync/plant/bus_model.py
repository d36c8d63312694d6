"""How an unspoofed bus moves, as a linear system driven by white noise."""

from dataclasses import dataclass

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.plant.load import LoadSize
from gym_gensync.plant.machine import coupling, steady_load_angle
from gym_gensync.plant.parameters import Machine

ORDER = 4
# A load that never moves would make the model certain, and then any mismatch is called a spoof.
_LEAST_SWING_PU = 1e-3


@dataclass(frozen=True, eq=False)
class BusModel:
    """How an unspoofed bus moves, as a linear system of four states driven by white noise.

    A filter uses it to tell the bus's own motion from a spoof. With the state x and the noise w,

        ẋ = dynamics · x + w
        bus angle = angle · x

    The states and their units are the model's own choice. For the paper's leader they are the
    deviations of its angle, its speed, the load and the load's rate. ``fit_bus_model`` makes a
    model from a recording.
    """

    dynamics: Array
    """The 4 × 4 matrix that gives the state's rate of change, per second, from the state."""
    intensity: Array
    """The 4 × 4 covariance that the white noise adds to the state, per second."""
    angle: Array
    """The row of four weights that gives the bus's angle, in rad, from the state."""
    start_covariance: Array
    """The 4 × 4 covariance of the state at the start of an episode."""
    jitter_std_rad: float = 0.0
    """The standard deviation of any white noise in the bus's angle, beside the PMU's, in rad."""

    @property
    def speed(self) -> Array:
        """The row of weights that gives the bus's speed from nominal, in rad/s, from the state."""
        return self.angle @ self.dynamics

    def sampled(self, step_s: float) -> tuple[Array, Array]:
        """Turn the model into one in discrete time, by Van Loan's method.

        Args:
            step_s: The time between samples, in seconds.

        Returns:
            The transition matrix over one step, and the covariance that the noise adds in it.
        """
        from scipy.linalg import expm

        halvings = int(np.log2(1 + np.abs(self.dynamics).max() * step_s))
        block = np.block([[-self.dynamics, self.intensity], [0 * self.dynamics, self.dynamics.T]])
        power = expm(block * step_s / 2**halvings)
        transition = power[ORDER:, ORDER:].T
        noise = transition @ power[:ORDER, ORDER:]
        for _ in range(halvings):
            transition, noise = transition @ transition, transition @ noise @ transition.T + noise
        return transition, 0.5 * (noise + noise.T)


def leader_model(
    leader: Machine, integral_gain: float, load: LoadSize, *, at_rotor: bool = False
) -> BusModel:
    """The paper's leader under a Gaussian load with the variance and the pace of ``load``.

    The states are δ₁, ω₁, ℓ and ℓ̇, as deviations. θ₁₃ is taken to follow the load at once.
    """
    swing = max(load.swing_pu, _LEAST_SWING_PU)
    load_variance = swing**2 / 3
    travel_s = 2 / 3 * swing / load.rate_pu_s
    rate_variance = load.rate_pu_s**2 * travel_s / (travel_s + load.redraw_s)
    spring = rate_variance / load_variance
    drag = spring * (load.redraw_s + travel_s)
    inertia = leader.inertia_pu_s2
    dynamics = np.array(
        [
            [0, 1, 0, 0],
            [-integral_gain / inertia, -leader.damping_pu_s / inertia, -1 / inertia, 0],
            [0, 0, 0, 1],
            [0, 0, -spring, -drag],
        ]
    )
    intensity = np.diag([0, 0, 0, 2 * drag * rate_variance])
    lyapunov = np.kron(np.eye(ORDER), dynamics) + np.kron(dynamics, np.eye(ORDER))
    stationary = np.linalg.solve(lyapunov, -intensity.ravel()).reshape(ORDER, ORDER)
    stiffness = coupling(leader, steady_load_angle(leader, load.mean_pu)).stiffness
    angle = np.array([1, 0, 0 if at_rotor else -1 / stiffness, 0])
    return BusModel(dynamics, intensity, angle, 0.5 * (stationary + stationary.T))

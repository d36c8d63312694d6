"""Section V: damping that depends on the phase, for unit inertia."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gym_gensync.analysis.bounds import overshoot, require
from gym_gensync.arrays import Array

_ANGLES = 2048
_SPOOFS = 129

Damping = Callable[[Array], Array]
"""The leader's damping D₁, in pu·s/rad, as a function of an array of absolute angles, in rad.

Its period is 2π.
"""


class LemmaConstants(NamedTuple):
    """The constants of the paper's Lemma 1, for a leader whose damping depends on its angle.

    The matrix A of the leader's speed and angle then varies with time. The lemma says that the
    leader is still stable if A varies slowly enough. The inertia is 1, and the norms treat rad and
    rad/s alike, so the units given here are those of time alone.
    """

    overshoot: float
    """The factor c in ‖exp(As)‖ ≤ c·exp(−λs), with A frozen at any instant. It has no unit."""
    rate_per_s: float
    """The decay rate λ in ‖exp(As)‖ ≤ c·exp(−λs), with A frozen at any instant, in 1/s."""
    norm_bound: float
    """The bound L on the norm of A at all times, in 1/s."""
    beta_1: float
    """The lemma's constant β₁ = 1/(2L), in seconds."""
    beta_2: float
    """The lemma's constant β₂ = c²/(2λ), in seconds."""

    @property
    def most_variation(self) -> float:
        """The limit β₁/(2β₂³) on how fast A may vary, in 1/s².

        Lemma 1 needs μ, the bound on ‖Ȧ‖ = |D₁′ω₁|, to be below this.
        """
        return self.beta_1 / (2 * self.beta_2**3)

    @property
    def varying_overshoot(self) -> float:
        """The factor c̄ = √(β₂/β₁) by which a disturbance can at most grow while A varies.

        It has no unit.
        """
        return math.sqrt(self.beta_2 / self.beta_1)

    def varying_rate_per_s(self, variation: float) -> float:
        """Compute the rate λ̄ = 1/β₂ − 2β₂²μ/β₁ at which a disturbance decays while A varies.

        Args:
            variation: The bound μ on ‖Ȧ‖ = |D₁′ω₁|, in 1/s².

        Returns:
            The decay rate λ̄, in 1/s.

        Raises:
            ValueError: If ``variation`` is negative, or is not below ``most_variation``.
        """
        require(variation=variation)
        if variation >= self.most_variation:
            raise ValueError(f"Lemma 1 needs a variation below {self.most_variation:.3g}")
        return 1 / self.beta_2 - 2 * self.beta_2**2 / self.beta_1 * variation

    def ultimate_bound(self, variation: float, perturbation: float) -> float:
        """Bound how far the leader ends up from its moving equilibrium, as c̄ν̄/λ̄.

        The paper prints c in place of c̄.

        Args:
            variation: The bound μ on ‖Ȧ‖ = |D₁′ω₁|, in 1/s². It must be below ``most_variation``.
            perturbation: The bound ν̄ on how fast the leader's equilibrium angle moves, in rad/s.

        Returns:
            The bound on the norm of (ω̄₁, δ̄₁), which are the deviation of the leader's speed, in
                rad/s, and that of its angle, in rad.
        """
        require(perturbation=perturbation)
        return self.varying_overshoot * perturbation / self.varying_rate_per_s(variation)


def lemma_constants(
    least_damping_pu_s: float = 0.0531,
    most_damping_pu_s: float = 0.0531,
    integral_gain: float = 0.01,
) -> LemmaConstants:
    """Compute the constants of Lemma 1, for a leader whose damping stays within a range.

    The leader has unit inertia. L comes from AᵀA, whose last entry is k² where the paper prints 0.

    Args:
        least_damping_pu_s: The lowest value of the leader's damping D₁ at any angle, in pu·s/rad.
        most_damping_pu_s: The highest value of that damping, in pu·s/rad.
        integral_gain: The gain k of the leader's integral control, in pu/rad.

    Returns:
        The constants c, λ, L, β₁ and β₂, with the bounds that follow from them.

    Raises:
        ValueError: If an argument is not positive, if the lowest damping is above the highest, or
            if k is not above a quarter of the square of the highest.
    """
    require(
        positive=True,
        least_damping_pu_s=least_damping_pu_s,
        most_damping_pu_s=most_damping_pu_s,
        integral_gain=integral_gain,
    )
    if least_damping_pu_s > most_damping_pu_s:
        raise ValueError("least_damping_pu_s must not exceed most_damping_pu_s")
    c, rate = overshoot(most_damping_pu_s, integral_gain), least_damping_pu_s / 2
    norm = float(np.linalg.norm([[-most_damping_pu_s, -integral_gain], [1.0, 0.0]], 2))
    return LemmaConstants(c, rate, norm, 1 / (2 * norm), c**2 / (2 * rate))


def spoof_gain(
    spoof_rad: float, damping: Damping, most_speed_rad_s: float, integral_gain: float = 0.01
) -> float:
    """Compute the largest error in the follower's drive that a bounded spoof can cause.

    Where the damping depends on the angle, a spoof d misleads the paper's law about the leader's
    damping as well as about its integral control. Section V bounds the sum by

        φ(r) = max |(D₁(θ + d) − D₁(θ)) ω₁| + k r

    over all angles θ and all |d| ≤ r. The maximum is found by a search on a grid.

    Args:
        spoof_rad: The bound r on the magnitude of the spoof, in rad.
        damping: The leader's damping D₁, in pu·s/rad, as a function of an array of absolute rotor
            angles, in rad. Its period must be 2π.
        most_speed_rad_s: The bound on the leader's speed ω₁, in rad/s. This is the whole speed,
            near 377 at 60 Hz, and not its deviation from nominal.
        integral_gain: The gain k of the leader's integral control, in pu/rad.

    Returns:
        The gain φ(r), in pu.
    """
    require(spoof_rad=spoof_rad, most_speed_rad_s=most_speed_rad_s)
    require(positive=True, integral_gain=integral_gain)
    angles = np.linspace(0, 2 * math.pi, _ANGLES, endpoint=False)
    shifted = angles + np.linspace(0, min(spoof_rad, math.pi), _SPOOFS)[:, None]
    largest = np.abs(damping(shifted) - damping(angles)).max()
    return float(largest * most_speed_rad_s + integral_gain * spoof_rad)


def phase_damping_bound_rad_s(
    spoof_rad: float, damping: Damping, most_speed_rad_s: float, integral_gain: float = 0.01
) -> float:
    """Bound the slip that the paper's law ends up with when the damping depends on the angle.

    The bound is φ(r), from ``spoof_gain``, divided by the lowest damping. Section V has unit
    inertia and no bus, so the slip here is the follower's speed minus the leader's.

    Args:
        spoof_rad: The bound r on the magnitude of the spoof, in rad.
        damping: The leader's damping D₁, in pu·s/rad, as a function of an array of absolute rotor
            angles, in rad. It must be positive, and its period must be 2π.
        most_speed_rad_s: The bound on the leader's speed ω₁, in rad/s. This is the whole speed,
            near 377 at 60 Hz, and not its deviation from nominal.
        integral_gain: The gain k of the leader's integral control, in pu/rad.

    Returns:
        The bound on the magnitude of the slip, in rad/s.
    """
    least = float(np.min(damping(np.linspace(0, 2 * math.pi, _ANGLES + 1))))
    require(positive=True, damping=least)
    return spoof_gain(spoof_rad, damping, most_speed_rad_s, integral_gain) / least

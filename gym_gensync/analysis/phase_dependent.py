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
"""D₁ as a function of an array of absolute angles, with period 2π."""


class LemmaConstants(NamedTuple):
    overshoot: float
    """c."""
    rate_per_s: float
    """λ."""
    norm_bound: float
    """L."""
    beta_1: float
    beta_2: float

    @property
    def most_variation(self) -> float:
        """Lemma 1 needs μ, the bound on ‖Ȧ‖ = |D₁′ω₁|, below this."""
        return self.beta_1 / (2 * self.beta_2**3)

    @property
    def varying_overshoot(self) -> float:
        """c̄."""
        return math.sqrt(self.beta_2 / self.beta_1)

    def varying_rate_per_s(self, variation: float) -> float:
        """λ̄, for μ = ``variation``."""
        require(variation=variation)
        if variation >= self.most_variation:
            raise ValueError(f"Lemma 1 needs a variation below {self.most_variation:.3g}")
        return 1 / self.beta_2 - 2 * self.beta_2**2 / self.beta_1 * variation

    def ultimate_bound(self, variation: float, perturbation: float) -> float:
        """c̄ν̄/λ̄. The paper prints c for c̄."""
        require(perturbation=perturbation)
        return self.varying_overshoot * perturbation / self.varying_rate_per_s(variation)


def lemma_constants(
    least_damping_pu_s: float = 0.0531,
    most_damping_pu_s: float = 0.0531,
    integral_gain: float = 0.01,
) -> LemmaConstants:
    """Lemma 1's constants. L comes from AᵀA, whose last entry is k² where the paper prints 0."""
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
    """φ(r) = max |(D₁(θ + d) − D₁(θ)) ω₁| + k r over |d| ≤ r, by a search on a grid."""
    require(spoof_rad=spoof_rad, most_speed_rad_s=most_speed_rad_s)
    require(positive=True, integral_gain=integral_gain)
    angles = np.linspace(0, 2 * math.pi, _ANGLES, endpoint=False)
    shifted = angles + np.linspace(0, min(spoof_rad, math.pi), _SPOOFS)[:, None]
    largest = np.abs(damping(shifted) - damping(angles)).max()
    return float(largest * most_speed_rad_s + integral_gain * spoof_rad)


def phase_damping_bound_rad_s(
    spoof_rad: float, damping: Damping, most_speed_rad_s: float, integral_gain: float = 0.01
) -> float:
    """What the slip ends up within: φ(r) over the least damping."""
    least = float(np.min(damping(np.linspace(0, 2 * math.pi, _ANGLES + 1))))
    require(positive=True, damping=least)
    return spoof_gain(spoof_rad, damping, most_speed_rad_s, integral_gain) / least

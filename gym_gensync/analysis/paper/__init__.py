"""The paper's figures redrawn from simulation, and its claims beside what we find."""

from collections.abc import Callable

from gym_gensync.analysis.paper import closing, detailed, leader, synchronization, varying
from gym_gensync.analysis.paper.claims import Findings

EXPERIMENTS: tuple[Callable[[], Findings], ...] = (
    leader.parameters,
    leader.load_bounds,
    leader.state_norm,
    synchronization.bounds,
    synchronization.gain_and_spoof,
    closing.three_spoofs,
    detailed.reduction,
    detailed.two_models,
    varying.phase_dependent_damping,
)

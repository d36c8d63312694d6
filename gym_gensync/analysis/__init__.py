"""The paper's results as functions of the parameters. docs/model.md has the equations."""

from gym_gensync.analysis.bounds import (
    DecayConstants,
    OperatingPoint,
    decay_constants,
    operating_point,
    regulation_bound,
    small_signal_model,
    steady_slip_rad_s,
    synchronization_bound_rad_s,
    waiting_time_s,
    worst_phase_error_rad,
)
from gym_gensync.analysis.phase_dependent import (
    LemmaConstants,
    lemma_constants,
    phase_damping_bound_rad_s,
    spoof_gain,
)
from gym_gensync.analysis.simulation import Excursions, load_angle_excursions

__all__ = [
    "DecayConstants",
    "Excursions",
    "LemmaConstants",
    "OperatingPoint",
    "decay_constants",
    "lemma_constants",
    "load_angle_excursions",
    "operating_point",
    "phase_damping_bound_rad_s",
    "regulation_bound",
    "small_signal_model",
    "spoof_gain",
    "steady_slip_rad_s",
    "synchronization_bound_rad_s",
    "waiting_time_s",
    "worst_phase_error_rad",
]

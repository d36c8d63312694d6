"""What a controller is told when it is built."""

from dataclasses import dataclass, field
from typing import Any, Self

from gym_gensync.plant.bus_model import BusModel
from gym_gensync.plant.interface import MotionLimits
from gym_gensync.plant.parameters import Machine
from gym_gensync.plant.phase_damping import PhaseDamping
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.spaces import Spaces


@dataclass(frozen=True)
class Nominal:
    """Design data. Nothing here depends on the spoof or on what an episode draws."""

    control_period_s: float
    breaker_delay_s: float
    latency_s: float
    noise_std_rad: float
    phase_limit_rad: float
    slip_limit_rad_s: float
    governor_authority_pu: float
    nominal_speed_rad_s: float
    nominal_load_pu: float
    integral_gain: float
    leader: Machine
    follower: Machine
    bus_model: BusModel
    """How the bus moves: from the leader and the load's bounds, or fitted to a recording."""
    phase_damping: PhaseDamping | None = None
    spaces: Spaces = field(default_factory=Spaces)
    """The entries of the env's action and observation."""
    plant_data: Any = None
    """Whatever else a plant of your own tells its controllers."""
    pmus: int = 1
    spoofed_pmus: int = 1
    """The most PMUs that lie."""
    pmu_offset_rad: float = 0.0
    dropout_probability: float = 0.0
    motion_limits: MotionLimits | None = None
    shield: bool = False
    """Whether the env has the shield."""

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """From the scenario as it is told, where that differs from the true one."""
        scenario = scenario.as_told.tabulated()
        leader, follower = scenario.machines
        return cls(
            control_period_s=scenario.control_period_s,
            breaker_delay_s=scenario.breaker_delay_s,
            latency_s=scenario.latency_frames * scenario.control_period_s,
            noise_std_rad=scenario.noise_std_rad,
            phase_limit_rad=scenario.phase_limit_rad,
            slip_limit_rad_s=scenario.slip_limit_rad_s,
            governor_authority_pu=scenario.governor_authority_pu,
            nominal_speed_rad_s=scenario.nominal_speed_rad_s,
            nominal_load_pu=scenario.mean_load_pu,
            integral_gain=scenario.integral_gain,
            leader=leader,
            follower=follower,
            spaces=Spaces.of(scenario),
            pmus=scenario.pmus,
            spoofed_pmus=scenario.spoofed_pmus,
            pmu_offset_rad=scenario.pmu_offset_rad,
            dropout_probability=scenario.dropout_probability,
            motion_limits=scenario.plant_model.motion_limits(scenario),
            shield=scenario.shield,
            **scenario.plant_model.design_data(scenario),
        )

"""What a controller is told when it is built."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from gym_gensync.arrays import Array
from gym_gensync.compiled.records import Layout
from gym_gensync.plant.bus_model import BusModel
from gym_gensync.plant.field.machines import RealMachine
from gym_gensync.plant.field.plant import Setters
from gym_gensync.plant.interface import MotionLimits
from gym_gensync.plant.parameters import Machine
from gym_gensync.plant.phase_damping import PhaseDamping
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.spaces import Spaces


class Design:
    """The part of ``Nominal`` that compiled steering reads, under the same names."""

    control_period_s: float
    breaker_delay_s: float
    phase_limit_rad: float
    slip_limit_rad_s: float
    governor_authority_pu: float
    follower: Machine


DESIGN_LAYOUT = Layout(Design, lanes=1)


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
    bus_model: BusModel | None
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
    breaker_lateness_s: float = 0.0
    """The most by which the breaker can be slower than ``breaker_delay_s``."""
    machine: RealMachine | None = None
    """A real follower's nominal data. The paper's machines, gain and authority then go unused."""
    setters: Setters | None = None
    voltage_limits_pu: tuple[float, float] | None = None
    voltage_noise_std_pu: float = 0.0
    voltage_offset_pu: float = 0.0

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
            breaker_lateness_s=scenario.longest_breaker_delay_s - scenario.breaker_delay_s,
            voltage_limits_pu=scenario.voltage_limits_pu,
            voltage_noise_std_pu=scenario.voltage_noise_std_pu or 0.0,
            voltage_offset_pu=scenario.voltage_offset_pu or 0.0,
            **scenario.plant_model.design_data(scenario),
        )

    @cached_property
    def packed(self) -> Array:
        """As a ``Design``."""
        return DESIGN_LAYOUT.pack(self)

    def require_torque(self, reason: str) -> None:
        """Refuse a real machine, for something that was made for the paper's."""
        if self.setters is not None:
            raise ValueError(
                f"{reason}, and a real machine takes only movements of its set points: use pulse, "
                "autosync, median, certified or ppo-field"
            )

    def require_setters(self, reason: str) -> Setters:
        if self.setters is None:
            raise ValueError(f"{reason}, and this plant has none: use GenSyncField-v0")
        return self.setters

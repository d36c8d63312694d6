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
    """The design data, which is all that a controller is told of its scenario when it is built.

    It is what an engineer could know beforehand, such as the limits, the delays and the machines'
    data. Nothing here depends on the spoof or on what an episode draws. Where a scenario's ``told``
    gives a field another value than the true one, this holds the told value. Build it with
    ``Nominal.of(scenario)``.
    """

    control_period_s: float
    """The length of one step, which is also the time between PMU frames, in seconds."""
    breaker_delay_s: float
    """The usual time from the close command until the breaker's contacts meet, in seconds."""
    latency_s: float
    """The age of a PMU frame when it arrives, in seconds. It is a whole number of steps."""
    noise_std_rad: float
    """The standard deviation of the white noise in each measured bus angle, in rad."""
    phase_limit_rad: float
    """The largest magnitude of the true phase error at which a closure is safe, in rad.

    The phase error is the follower's angle minus the bus's.
    """
    slip_limit_rad_s: float
    """The largest magnitude of the true slip at which a closure is safe, in rad/s.

    The slip is the follower's speed minus the bus's.
    """
    governor_authority_pu: float
    """The drive that a governor action of 1 adds to the follower's torque, in pu."""
    nominal_speed_rad_s: float
    """The grid's nominal speed ω₀, which is 2π times its nominal frequency, in rad/s."""
    nominal_load_pu: float
    """The load ℓ̄ that the bus is expected to carry, in pu. The true load moves around it."""
    integral_gain: float
    """The gain k of the integral control that holds the leader at nominal speed, in pu/rad."""
    leader: Machine
    """The parameters of the leader, which is the generator that feeds the bus.

    If the scenario gives a ``DataSheet``, this is its second-order reduction.
    """
    follower: Machine
    """The parameters of the follower, which is the generator that the controller steers.

    If the scenario gives a ``DataSheet``, this is its second-order reduction.
    """
    bus_model: BusModel | None
    """A linear model of how the bus moves when nothing is spoofed, or None with a real machine.

    It is derived from the leader and the load's bounds, or fitted to the scenario's recording.
    """
    phase_damping: PhaseDamping | None = None
    """What the paper's law takes as known with ``plant="phase_damping"``, and otherwise None.

    That is the ripple in the damping, the leader's nominal angle and the course of the load.
    """
    spaces: Spaces = field(default_factory=Spaces)
    """The names and bounds of the entries in the env's action and observation."""
    plant_data: Any = None
    """Whatever else a plant of your own tells its controllers. The shipped plants leave it None."""
    pmus: int = 1
    """How many PMUs measure the bus, each with its own clock."""
    spoofed_pmus: int = 1
    """The largest number of PMUs that may be spoofed. A controller is not told which they are."""
    pmu_offset_rad: float = 0.0
    """The largest magnitude of the fixed error in an honest PMU's angle, in rad."""
    dropout_probability: float = 0.0
    """The probability that a PMU's frame is lost, so that the last one is held."""
    motion_limits: MotionLimits | None = None
    """Bounds on how fast the bus and the follower can move, on which the certificate rests.

    ``Nominal.of`` always fills them in.
    """
    shield: bool = False
    """Whether the env ignores a close command unless the certificate proves it safe."""
    breaker_lateness_s: float = 0.0
    """The most by which the breaker can be slower than ``breaker_delay_s``, in seconds."""
    machine: RealMachine | None = None
    """The nominal data of the follower if it is a real machine, and otherwise None.

    With a real machine, ``leader``, ``follower``, ``integral_gain`` and ``governor_authority_pu``
    go unused.
    """
    setters: Setters | None = None
    """How fast a real machine's set points move, and how soon its speed and voltage follow them.

    It is None for a follower that is given its torque, as the paper's is.
    """
    voltage_limits_pu: tuple[float, float] | None = None
    """The least and the most by which a safe follower's voltage is above the bus's, in pu.

    It is None where the voltages are taken as matched.
    """
    voltage_noise_std_pu: float = 0.0
    """The standard deviation of the white noise in the measured bus voltage, in pu."""
    voltage_offset_pu: float = 0.0
    """The largest magnitude of the fixed error in the measured bus voltage, in pu."""

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Gather the design data of a scenario.

        Args:
            scenario: The scenario, such as ``env.unwrapped.scenario``. The values in its ``told``
                take the place of the true ones.

        Returns:
            The design data that the scenario's controllers, filters and shield are given.
        """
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
        """The fields that the reference controllers' compiled steering reads, in one array.

        The class ``Design`` in this module lists them.
        """
        return DESIGN_LAYOUT.pack(self)

    def require_torque(self, reason: str) -> None:
        """Refuse a real machine, on behalf of a controller that gives the follower's torque.

        Args:
            reason: Why the torque is needed. The error's message begins with this.

        Raises:
            ValueError: If the follower is a real machine, whose actions only move set points.
        """
        if self.setters is not None:
            raise ValueError(
                f"{reason}, and a real machine takes only movements of its set points: use pulse, "
                "autosync, median, certified or ppo-field"
            )

    def require_setters(self, reason: str) -> Setters:
        """Refuse any follower but a real machine, on behalf of a controller that moves set points.

        Args:
            reason: Why the set points are needed. The error's message begins with this.

        Returns:
            The field ``setters``, which is then known not to be None.

        Raises:
            ValueError: If the follower has no set points.
        """
        if self.setters is None:
            raise ValueError(f"{reason}, and this plant has none: use GenSyncField-v0")
        return self.setters

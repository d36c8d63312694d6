"""What a controller is told when it is built."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from pydantic.fields import FieldInfo

from gym_gensync.arrays import Array
from gym_gensync.compiled.records import Layout
from gym_gensync.plant.bus_model import BusModel
from gym_gensync.plant.conditions import DISCLOSED
from gym_gensync.plant.field.plant import Setters
from gym_gensync.plant.limits import BOUNDLESS, HeldLimits, MotionLimits, Unbounded
from gym_gensync.plant.paper.phase_damping import PhaseDamping
from gym_gensync.plant.parameters import Machine
from gym_gensync.scenario.registry import OUTSIDE, SENSORS
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.scenario.told import Told
from gym_gensync.sensors.interface import Sensor
from gym_gensync.task.spaces import Spaces


class Design:
    """The part of ``Nominal`` that compiled steering reads, under the same names."""

    control_period_s: float
    breaker_delay_s: float
    phase_limit_rad: float
    slip_limit_rad_s: float
    governor_authority_pu: float
    latency_s: float
    integral_gain: float
    leader: Machine
    follower: Machine


DESIGN_LAYOUT = Layout(Design, lanes=1)


_BY_POSITION = """
    control_period_s breaker_delay_s latency_s noise_std_rad phase_limit_rad slip_limit_rad_s
    governor_authority_pu nominal_speed_rad_s nominal_load_pu integral_gain leader follower
    bus_model phase_damping spaces plant_data pmus spoofed_pmus pmu_offset_rad dropout_probability
    motion_limits shield breaker_lateness_s machine setters voltage_limits_pu voltage_noise_std_pu
    voltage_offset_pu
""".split()  # noqa: SIM905
"""The order in which callers may pass the first fields. Those up to ``bus_model`` are required."""


def _disclosed(fields: Mapping[str, FieldInfo]) -> dict[str, FieldInfo]:
    return {name: own for name, own in fields.items() if DISCLOSED in own.metadata}


def _with_disclosed_keywords(cls: Any) -> Any:
    """Give a class a field for each keyword that its part marks as ``DISCLOSED``."""
    for name, own in _disclosed(Scenario.model_fields).items():
        cls.__annotations__[name] = own.annotation
        if name not in _BY_POSITION[: _BY_POSITION.index("bus_model")]:
            setattr(cls, name, own.default)
    cls.__annotations__ = dict.fromkeys(_BY_POSITION) | cls.__annotations__
    return cls


@dataclass(frozen=True)
@_with_disclosed_keywords
class Nominal:
    """The design data, which is all that a controller is told of its scenario when it is built.

    It is what an engineer could know beforehand, such as the limits, the delays and the machines'
    data. Nothing here depends on the spoof or on what an episode draws. Where a scenario's ``told``
    gives a field another value than the true one, this holds the told value. Build it with
    ``Nominal.of(scenario)``.

    Besides the fields below, it has each of the scenario's that is marked as ``DISCLOSED``, such as
    ``phase_limit_rad``. The table in docs/scenarios.md shows which. Of those, ``latency_s`` is
    rounded up to whole steps, a ``DataSheet`` is reduced to a ``Machine``, and the voltage's noise
    and offset are 0 where there is no voltage.
    """

    nominal_speed_rad_s: float
    """The grid's nominal speed ω₀, which is 2π times its nominal frequency, in rad/s."""
    nominal_load_pu: float
    """The load ℓ̄ that the bus is expected to carry, in pu. The true load moves around it."""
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
    motion_limits: MotionLimits | None = None
    """Bounds on how fast the bus and the follower can move, on which the certificate rests.

    ``Nominal.of`` always fills them in.
    """
    breaker_lateness_s: float = 0.0
    """The most by which the breaker can be slower than ``breaker_delay_s``, in seconds."""
    setters: Setters | None = None
    """How fast a real machine's set points move, and how soon its speed and voltage follow them.

    It is None for a follower that is given its torque, as the paper's is.
    """
    sensors: tuple[Sensor, ...] = ()
    """The sensors that are fitted. If none are given, it is those whose entries ``spaces`` has."""
    own_keywords: Mapping[str, Any] = Told()
    """The disclosed keywords of your own plant or sensors. Each is also an attribute."""

    held_limits: HeldLimits | None = None
    """What the certificate rests on if the setters stop at the command, where that is less."""
    why_unbounded: str = ""
    """Why the plant has no limits on its motion, if it has none. The certificate then never holds.
    """

    def __post_init__(self) -> None:
        if not self.sensors:
            shipped = (own for own in SENSORS.values() if own.name not in OUTSIDE)
            seen = [own for own in shipped if {*own.observations} <= {*self.spaces.observation}]
            vars(self)["sensors"] = tuple(seen)
        vars(self).update(self.own_keywords)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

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
        told = {name: getattr(scenario, name) for name in _disclosed(scenario.known_fields())}
        told["leader"], told["follower"] = scenario.machines
        for sensor in SENSORS.values():
            told |= sensor.design_data(scenario)
        outside = Told({name: told.pop(name) for name in told.keys() & OUTSIDE.keys()})
        try:
            told["motion_limits"] = (plant := scenario.plant_model).motion_limits(scenario)
            told["held_limits"] = (
                plant.held_limits(scenario) if hasattr(plant, "held_limits") else None
            )
        except Unbounded as cause:
            told |= {"motion_limits": BOUNDLESS, "why_unbounded": str(cause)}
        return cls(
            **told | scenario.plant_model.design_data(scenario),
            nominal_speed_rad_s=scenario.nominal_speed_rad_s,
            nominal_load_pu=scenario.mean_load_pu,
            spaces=Spaces.of(scenario),
            breaker_lateness_s=scenario.longest_breaker_delay_s - scenario.breaker_delay_s,
            sensors=scenario.sensors,
            own_keywords=outside,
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

"""Everything that defines an environment. Every field is also a keyword of ``gym.make``."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from gym_gensync.plant.data_sheet import FOLLOWER_SHEET, LEADER_SHEET, DataSheet, reduce_machine
from gym_gensync.plant.field.buses import Interconnection, Island, as_grid
from gym_gensync.plant.field.machines import RealMachine, as_machine
from gym_gensync.plant.interface import LoadLimits, LoadSize, Plant
from gym_gensync.plant.parameters import FOLLOWER, LEADER, Machine
from gym_gensync.plant.registry import PLANTS, plant_named, register_plant
from gym_gensync.plant.second_order import MOST_SLIP_RAD_S, SecondOrderPlant
from gym_gensync.recordings.recording import Recording
from gym_gensync.scenario.attacker import Attacker, with_attackers_budget
from gym_gensync.scenario.checks import check_together
from gym_gensync.scenario.curves import Curve, constant, tabulate
from gym_gensync.scenario.shapes import (
    Load,
    RandomLoad,
    RandomSpoof,
    Range,
    SineLoad,
    Spoof,
    TriangleLoad,
    as_load,
    as_spoof,
    load_limits,
    load_size,
)
from gym_gensync.scenario.told import Told, as_told
from gym_gensync.sensors.pmu import MOST_PMUS
from gym_gensync.sensors.spoof import MOST_SPOOF_RAD
from gym_gensync.validation import Count, Frozen, NonNegative, Number, Positive

_USUAL_HZ = 60.0
_PAPERS = (LEADER, FOLLOWER)
_SHEETS = {"leader": LEADER_SHEET, "follower": FOLLOWER_SHEET}


class Scenario(Frozen):
    """Everything that defines an environment: its machines, load, sensors, spoof and scoring.

    Every field is also a keyword of ``gym.make``, a key of a scenario file, and a
    ``--set NAME=VALUE`` of the command line. The defaults are those of ``GenSync-v0``, and a
    default that names no source is assumed. A scenario cannot be changed, so use ``replace``.

    A range is a pair ``(low, high)`` from which each episode draws uniformly, or one number, which
    fixes the value. "pu" is per unit: a share of the machine's rated power, voltage or speed.
    """

    plant: str = SecondOrderPlant.name
    """The physics that is simulated: ``"second_order"`` for the paper's machines,
    ``"phase_damping"`` for damping that varies with the rotor's angle, ``"high_order"`` for the
    detailed machines, ``"replay"`` for a recorded bus, or ``"field"`` for real machines. It can
    also name a plant that you have registered.
    """
    horizon_s: Annotated[Number, Field(gt=0, le=1e6)] = 120.0
    """The time at which an episode is truncated, in seconds. It can be at most 10 million control
    periods.
    """
    control_period_s: Annotated[Number, Field(ge=1e-5, le=2)] = 0.1
    """The length of one step, in seconds. It is also the time between a PMU's frames."""
    start_slip_rad_s: Range = (-8.0, -4.0)
    """The range of the slip at the start, in rad/s. The slip is the follower's speed minus the
    bus's.
    """
    start_phase_error_rad: Range = (-math.pi, math.pi)
    """The range of the phase error at the start, in rad. The phase error is the follower's angle
    minus the bus's.
    """

    load: Annotated[Load, PlainValidator(as_load)] = RandomLoad()
    """The total power that is drawn from the bus, in pu: a number, a function of time, a
    ``(times, values)`` pair, or a shape such as ``RandomLoad``, which can be given by its name or
    as a mapping. A load that the leader cannot carry is refused. With ``plant="field"`` it needs
    ``grid="island"``.
    """
    nominal_load_pu: NonNegative | None = None
    """The load ℓ̄ that the follower is told to expect, in pu. If it is None, it is the mean of the
    load's shape, or else the load at time 0.
    """
    spoof: Annotated[Spoof, PlainValidator(as_spoof)] = RandomSpoof()
    """The false angle that is added to what each spoofed PMU measures, in rad. It is a number, a
    function of time, a ``(times, values)`` pair, a ``RandomSpoof`` or a mapping of its fields, the
    name of one kind of spoof, or a learned ``Attacker`` or its ``.npz`` file.
    """
    noise_std_rad: Annotated[Number, Field(ge=0, le=1)] = 0.003
    """The standard deviation of the white Gaussian noise in each measured angle, in rad."""
    dropout_probability: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """The probability that a PMU's frame is lost, in which case its last frame is held."""
    latency_s: NonNegative = 0.0
    """How long a PMU's frame takes to arrive, in seconds. It is rounded up to whole frames, of
    which there can be at most 256.
    """
    pmus: Annotated[Count, Field(ge=1, le=MOST_PMUS)] = 1
    """The number of phasor measurement units (PMUs) that report the bus's angle, at most 16. Each
    has its own clock, noise, dropouts and offset.
    """
    spoofed_pmus: Count = 1
    """How many of the PMUs carry the spoof. Each episode draws which ones. With 0 there is no
    spoof.
    """
    pmu_offset_rad: Annotated[Number, Field(ge=0, le=math.pi)] = 0.0
    """The largest fixed error of a PMU, in rad. Each episode gives each PMU an error within ± this,
    which stands for its transformer and its place on the grid.
    """
    attack_bound_rad: Annotated[Number, Field(ge=0, le=MOST_SPOOF_RAD)] = 0.25 * math.pi
    """The largest spoof that an adaptive attacker can apply in either direction, in rad. It does
    not limit other spoofs.
    """
    attack_rate_rad_s: Annotated[Number, Field(ge=0, le=MOST_SLIP_RAD_S)] = 0.2
    """The fastest that an adaptive attacker can change its spoof, in rad/s. It does not limit other
    spoofs.
    """

    shield: bool = False
    """Whether a command to close the breaker is ignored unless the certificate holds. The
    certificate is a proof, from the PMUs' readings, that the closure will be safe.
    """
    breaker_delay_s: Annotated[Number, Field(ge=0, le=10)] = 0.05
    """The time from the command to close until the breaker's contacts meet, in seconds. It is
    exact, and not rounded to a step.
    """
    breaker_scatter_s: Annotated[Number, Field(ge=0, le=10)] = 0.0
    """The most by which each episode's breaker is early or late, in seconds. It cannot be more than
    ``breaker_delay_s``.
    """
    slow_breaker_probability: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """The probability that an episode's breaker is slow, which makes it late by up to
    ``slow_breaker_s`` on top of any scatter.
    """
    slow_breaker_s: Annotated[Number, Field(ge=0, le=10)] = 0.0
    """The most that a slow breaker adds to its delay, in seconds. An episode has a slow breaker
    with the probability ``slow_breaker_probability``.
    """
    sync_check_relay: bool = False
    """Whether a command to close the breaker is ignored unless the first PMU's frame is fresh and
    its *measured* phase, slip and any voltage are within limits. Unlike the shield, such a relay
    believes a spoof.
    """
    phase_limit_rad: Annotated[Number, Field(gt=0, le=math.pi)] = 0.055 * math.pi
    """The largest true phase error at which a closure is safe, in rad. The default is from the
    paper.
    """
    slip_limit_rad_s: Positive = 0.134 * math.pi
    """The largest true slip at which a closure is safe, in rad/s. The default is from the paper."""
    governor_authority_pu: Annotated[Number, Field(gt=0, le=100)] = 1.0
    """The drive that a ``governor`` action of 1 gives the follower, beyond what holds it at nominal
    speed, in pu. It is not for ``plant="field"``.
    """
    reward: Literal["shaped", "sparse"] = "shaped"
    """The kind of reward. ``"sparse"`` gives only 1 for a safe closure, and −1 for an unsafe one or
    a pole slip. ``"shaped"`` also grades the closure and pays for each step's progress toward
    synchronism, so it reveals the true phase and slip.
    """
    info: Literal["plain", "numeric"] = "plain"
    """The form of ``info``. With ``"plain"``, a key is there only on the steps to which it applies.
    With ``"numeric"``, every step and reset has the same keys, each a finite NumPy float.
    """
    actions: Literal["continuous", "discrete"] = "continuous"
    """The form of the action. ``"continuous"`` is a ``Box`` within ±1, and ``"discrete"`` is the
    number of one of the env's ``choice_names``.
    """
    observe: Literal["measurements", "state"] = "measurements"
    """What the observation holds. ``"measurements"`` is only what the follower could know, and
    ``"state"`` appends the truth to that.
    """

    after_close: Literal["stop", "run"] = "stop"
    """What follows when the contacts meet. ``"stop"`` ends the episode, and ``"run"`` goes on with
    both machines on the bus. The plants ``"phase_damping"`` and ``"field"`` cannot run on.
    """
    participation: Annotated[Number, Field(ge=0, le=1)] = 0.5
    """The follower's share α₂ of the load once load sharing has started, with
    ``after_close="run"``. The default is from the paper.
    """
    sharing_start_s: NonNegative = 0.0
    """The earliest time at which load sharing takes over both machines, in seconds. It starts then
    or ``sharing_delay_s`` after contact, whichever is later. The governor action acts until it
    starts.
    """
    sharing_delay_s: NonNegative = 20.0
    """The least time from contact until load sharing takes over both machines, in seconds. It
    starts then or at ``sharing_start_s``, whichever is later.
    """
    sharing_fade_s: NonNegative = 20.0
    """How long load sharing takes to bring each machine's drive to its share, in seconds. With 0
    the drives switch at once.
    """

    nominal_frequency_hz: Annotated[Number, Field(ge=1, le=400)] = _USUAL_HZ
    """The grid's nominal frequency, in Hz. The default is from the paper. With a recording it is
    the recording's, and another value is refused.
    """
    integral_gain: Annotated[Number, Field(ge=1e-6, le=100)] = 0.01
    """The gain k of the integral control that holds the leader at nominal speed, in pu/rad. The
    default is from the paper. It is not for ``plant="field"``.
    """
    leader: Machine | DataSheet = LEADER
    """The generator that carries the load and so sets the bus: a ``Machine``, a ``DataSheet``, or a
    mapping of the fields to change. The default is the paper's. It is not for ``plant="field"``.
    """
    follower: Machine | DataSheet = FOLLOWER
    """The generator that the agent controls: a ``Machine``, a ``DataSheet``, or a mapping of the
    fields to change. The default is the paper's. With ``plant="field"``, ``machine`` takes its
    place.
    """
    parameter_spread: Annotated[Number, Field(ge=0, le=0.9)] = 0.0
    """The share by which the true parameters may differ from the nominal ones. Each episode scales
    ``integral_gain`` and each machine parameter by a factor of its own within 1 ± this. It is not
    for ``plant="high_order"``.
    """
    damping_ripple: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    """The share ε by which each machine's damping varies with its rotor's angle θ, as D⁽⁰⁾(1 + ε
    sin θ). It is for ``plant="phase_damping"``.
    """
    recording: Recording | None = None
    """A measured bus to replay: a ``Recording``, or in ``gym.make`` and scenario files also the
    path of a PMU file. It is for the plants ``"replay"`` and ``"field"``.
    """

    machine: Annotated[RealMachine | None, PlainValidator(lambda given: as_machine(given))] = None
    """The real follower: ``"diesel"``, ``"gas"``, ``"steam"``, ``"hydro"``, a ``RealMachine``, or a
    mapping of the fields to change. It is for ``plant="field"``.
    """
    grid: Annotated[Interconnection | Island | None, PlainValidator(lambda g: as_grid(g))] = None
    """The bus that a real follower must match: ``"interconnection"``, ``"island"``, an
    ``Interconnection``, an ``Island``, or a mapping of the fields to change. It is for
    ``plant="field"``.
    """
    voltage_limits_pu: Range | None = None
    """The least and the most by which the follower's voltage is above the bus's at a safe closure,
    in pu. It is for ``plant="field"``.
    """
    start_voltage_error_pu: Range | None = None
    """The range of the follower's voltage minus the bus's at the start, in pu. It is for
    ``plant="field"``.
    """
    voltage_noise_std_pu: Annotated[Number, Field(ge=0, le=0.1)] | None = None
    """The standard deviation of the white noise in the measured bus voltage, in pu. It is for
    ``plant="field"``.
    """
    voltage_offset_pu: Annotated[Number, Field(ge=0, le=0.1)] | None = None
    """The largest fixed error of the measured bus voltage, in pu. Each episode draws an error
    within ± this. It is for ``plant="field"``.
    """

    told: Mapping[str, Any] = Told()
    """The fields for which controllers, filters and the shield are given another value than the
    true one, such as ``{"noise_std_rad": 0.003}``. It can name any field but ``plant``, ``pmus``,
    ``recording``, ``shield``, ``info``, ``actions`` and ``observe``.
    """

    @field_validator("told", mode="plain")
    @classmethod
    def _told(cls, given: Any) -> Told:
        return as_told(given, cls.model_fields)

    @field_validator("leader", "follower", mode="plain")
    @classmethod
    def _machine(cls, given: Any, info: ValidationInfo) -> Machine | DataSheet:
        role = str(info.field_name)
        return _changed(_default_machines(info.data["plant"])[role], given, _SHEETS[role])

    @model_validator(mode="before")
    @classmethod
    def _implied_defaults(cls, fields: dict[str, Any]) -> dict[str, Any]:
        fields = with_attackers_budget(fields)
        fields = _default_machines(fields.get("plant", SecondOrderPlant.name)) | fields
        if isinstance(fields.get("recording"), Recording):
            return {"nominal_frequency_hz": fields["recording"].nominal_frequency_hz} | fields
        return fields

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_together(self)
        if self.told:
            try:
                believed = self.as_told
            except ValueError as error:
                raise ValueError(f"told: {error}") from None
            vars(self)["told"] = Told({name: getattr(believed, name) for name in self.told})
        return self

    def replace(self, /, **changes: Any) -> "Scenario":
        """Return a validated copy with some fields changed.

        Args:
            **changes: The new value of each field to change, by name. A mapping for ``leader``,
                ``follower``, ``machine`` or ``grid`` changes only what it names. A mapping for
                ``load`` or ``spoof`` builds a whole new shape.

        Raises:
            ValueError: If a name is unknown, or a value is out of range or conflicts with another.
        """
        fields, changes = dict(self), dict(with_attackers_budget(changes))
        if changes.get("recording") and (self.recording or self.nominal_frequency_hz == _USUAL_HZ):
            del fields["nominal_frequency_hz"]  # Nobody chose it, so the new recording's holds.
        for name, default in _default_machines(changes.get("plant", self.plant)).items():
            if "plant" in changes and isinstance(default, DataSheet) and fields[name] in _PAPERS:
                fields[name] = default
        for name in changes.keys() & _IN_PARTS:
            try:
                changes[name] = _IN_PARTS[name](changes[name], fields[name])
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return Scenario(**(fields | changes))

    def tabulated(self) -> "Scenario":
        """Return the same scenario as plain data, with any function of time made a curve."""
        curves: dict[str, Any] = {}
        for name in ("load", "spoof"):
            if callable(function := getattr(self, name)):
                try:
                    curves[name] = tabulate(function, self.end_s)
                except ValueError as error:
                    raise ValueError(f"{name}: {error}") from error.__cause__
        if any(map(callable, self.told.values())):
            believed = self.replace(**curves).as_told.tabulated()
            curves["told"] = {name: getattr(believed, name) for name in self.told}
        return self.replace(**curves) if curves else self

    def with_spoof_scaled(self, share: float) -> "Scenario":
        """Return a copy with a smaller spoof, for a curriculum.

        A ``RandomSpoof`` has its sizes scaled, and a learned attacker its ``attack_bound_rad``. Any
        other spoof stays as it is.

        Args:
            share: The share of the spoof's size to keep, where 1 keeps all of it.
        """
        if isinstance(self.spoof, Attacker):
            return self.replace(attack_bound_rad=share * self.attack_bound_rad)
        if not isinstance(self.spoof, RandomSpoof):
            return self
        scaled = self.spoof.scaled(share)
        return self if scaled is self.spoof else self.replace(spoof=scaled)

    def __getstate__(self) -> dict[Any, Any]:
        # Another process may not have registered a plant from outside the package.
        return super().__getstate__() | {"plant_model": self.plant_model}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        if "plant_model" in state and state["plant_model"].name not in PLANTS:
            register_plant(state["plant_model"])
        super().__setstate__(state)

    @property
    def as_told(self) -> "Scenario":
        """The scenario with ``told`` applied, which controllers and the shield believe in."""
        return self.replace(told={}, **self.told) if self.told else self

    @property
    def carried_spoof(self) -> Spoof:
        """The scenario's ``spoof``, or a spoof of the kind ``"none"`` if no PMU carries it."""
        return self.spoof if self.spoofed_pmus else RandomSpoof(odds="none")

    @property
    def plant_model(self) -> Plant:
        """The registered plant that ``plant`` names."""
        return plant_named(self.plant)

    @property
    def machines(self) -> tuple[Machine, Machine]:
        """The leader and the follower as second-order machines. A ``DataSheet`` is reduced."""
        leader, follower = (
            reduce_machine(given, self.nominal_frequency_hz)
            if isinstance(given, DataSheet)
            else given
            for given in (self.leader, self.follower)
        )
        return leader, follower

    @property
    def has_load(self) -> bool:
        """Whether ``load`` moves the bus. It does not move a recording or an interconnection."""
        return self.recording is None and "load" not in self.plant_model.unused_fields(self)

    @property
    def mean_load_pu(self) -> float:
        """The paper's nominal load ℓ̄, in pu: ``nominal_load_pu``, or what stands in for it."""
        if self.nominal_load_pu is not None:
            return self.nominal_load_pu
        if callable(self.load):
            return float(self.load(0.0))
        return self.load.at(0.0) if isinstance(self.load, Curve) else self.load.mean_pu

    @property
    def disclosed_load_size(self) -> LoadSize:
        """How far and how fast the load moves, which a controller may know, but not its course."""
        return load_size(self.tabulated().load, self.mean_load_pu)

    @property
    def load_limits(self) -> LoadLimits:
        """The lowest and the highest load, its steepest slope, and whether it jumps."""
        return load_limits(self.tabulated().load)

    @property
    def foreseeable_load(self) -> Curve:
        """The load as a curve, in pu. A random one cannot be foreseen, so it stands at its mean."""
        load = self.tabulated().load
        if isinstance(load, TriangleLoad | SineLoad):
            return load.curve(self.end_s)
        return load if isinstance(load, Curve) else constant(self.mean_load_pu)

    @property
    def nominal_speed_rad_s(self) -> float:
        """The nominal speed ω₀, which is 2π times the nominal frequency, in rad/s."""
        return 2 * math.pi * self.nominal_frequency_hz

    @property
    def window_s(self) -> float:
        """The horizon in seconds, or less if the recording has no unbroken stretch so long."""
        return self.plant_model.window_s(self)

    @property
    def horizon_steps(self) -> int:
        """The number of steps after which an episode is truncated."""
        return self.plant_model.horizon_steps(self)

    @property
    def latency_frames(self) -> int:
        """The latency as a number of frames, rounded up. A PMU sends one frame at each step."""
        return math.ceil(self.latency_s / self.control_period_s - 1e-9)

    @property
    def end_s(self) -> float:
        """The latest time that an episode can reach, in seconds.

        It lies past the horizon, since a breaker that was commanded on the last step still closes.
        """
        return self.horizon_steps * self.control_period_s + self.longest_breaker_delay_s

    @property
    def longest_breaker_delay_s(self) -> float:
        """The longest delay that a breaker can have with its scatter and slowness, in seconds."""
        slow_s = self.slow_breaker_s if self.slow_breaker_probability else 0.0
        return self.breaker_delay_s + self.breaker_scatter_s + slow_s


def _default_machines(plant: object) -> dict[str, Machine | DataSheet]:
    return dict(zip(_SHEETS, plant_named(plant).default_machines, strict=True))


def _changed(current: Machine | DataSheet, given: Any, sheet: DataSheet) -> Machine | DataSheet:
    if isinstance(given, Machine | DataSheet):
        return given
    if not isinstance(given, Mapping):
        raise ValueError(f"expected a Machine, a DataSheet or a mapping, got {repr(given)[:60]}")
    only_in_sheets = DataSheet.model_fields.keys() - Machine.model_fields.keys()
    if isinstance(current, Machine) and only_in_sheets & given.keys():
        current = sheet
    changed: Machine | DataSheet = current.replace(**given)
    return changed


_IN_PARTS: dict[str, Callable[[Any, Any], Any]] = {
    "leader": lambda given, current: _changed(current, given, LEADER_SHEET),
    "follower": lambda given, current: _changed(current, given, FOLLOWER_SHEET),
    "machine": as_machine,
    "grid": as_grid,
}
"""The fields for which a mapping changes only what it names."""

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
from gym_gensync.plant.registry import PLANTS, plant_named, plants_with_field, register_plant
from gym_gensync.plant.second_order import MOST_SLIP_RAD_S, SecondOrderPlant
from gym_gensync.recordings.recording import Recording
from gym_gensync.scenario.attacker import Attacker, with_attackers_budget
from gym_gensync.scenario.curves import Curve, constant, tabulate
from gym_gensync.scenario.shapes import (
    Load,
    RandomLoad,
    RandomSpoof,
    Range,
    SineLoad,
    Spoof,
    StepLoad,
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

MOST_STEPS = 10_000_000
MOST_LATENCY_FRAMES = 256
_USUAL_HZ = 60.0
_PAPERS = (LEADER, FOLLOWER)
_SHEETS = {"leader": LEADER_SHEET, "follower": FOLLOWER_SHEET}


class Scenario(Frozen):
    """The defaults are ``GenSync-v0``. docs/environments.md gives each field's source."""

    plant: str = SecondOrderPlant.name
    horizon_s: Annotated[Number, Field(gt=0, le=1e6)] = 120.0
    control_period_s: Annotated[Number, Field(ge=1e-5, le=2)] = 0.1
    start_slip_rad_s: Range = (-8.0, -4.0)
    start_phase_error_rad: Range = (-math.pi, math.pi)

    load: Annotated[Load, PlainValidator(as_load)] = RandomLoad()
    nominal_load_pu: NonNegative | None = None
    """The load that the follower is told of. By default a shape's mean, or the value at time 0."""
    spoof: Annotated[Spoof, PlainValidator(as_spoof)] = RandomSpoof()
    noise_std_rad: Annotated[Number, Field(ge=0, le=1)] = 0.003
    dropout_probability: Annotated[Number, Field(ge=0, le=1)] = 0.0
    latency_s: NonNegative = 0.0
    pmus: Annotated[Count, Field(ge=1, le=MOST_PMUS)] = 1
    """Each has its own clock, noise, dropouts and offset."""
    spoofed_pmus: Count = 1
    """How many of them carry the spoof. Each episode draws which."""
    pmu_offset_rad: Annotated[Number, Field(ge=0, le=math.pi)] = 0.0
    """Each episode gives each PMU a fixed error within ± this."""
    attack_bound_rad: Annotated[Number, Field(ge=0, le=MOST_SPOOF_RAD)] = 0.25 * math.pi
    """The largest spoof of an attacker that acts, and next its fastest change."""
    attack_rate_rad_s: Annotated[Number, Field(ge=0, le=MOST_SLIP_RAD_S)] = 0.2

    shield: bool = False
    """Whether a close command is ignored unless the certificate holds."""
    breaker_delay_s: Annotated[Number, Field(ge=0, le=10)] = 0.05
    breaker_scatter_s: Annotated[Number, Field(ge=0, le=10)] = 0.0
    """Each episode's breaker is early or late by up to this."""
    slow_breaker_probability: Annotated[Number, Field(ge=0, le=1)] = 0.0
    slow_breaker_s: Annotated[Number, Field(ge=0, le=10)] = 0.0
    """With that probability it is also late by up to this."""
    sync_check_relay: bool = False
    phase_limit_rad: Annotated[Number, Field(gt=0, le=math.pi)] = 0.055 * math.pi
    slip_limit_rad_s: Positive = 0.134 * math.pi
    governor_authority_pu: Annotated[Number, Field(gt=0, le=100)] = 1.0
    reward: Literal["shaped", "sparse"] = "shaped"
    info: Literal["plain", "numeric"] = "plain"
    actions: Literal["continuous", "discrete"] = "continuous"
    observe: Literal["measurements", "state"] = "measurements"

    after_close: Literal["stop", "run"] = "stop"
    participation: Annotated[Number, Field(ge=0, le=1)] = 0.5
    sharing_start_s: NonNegative = 0.0
    """Load sharing starts at this time or ``sharing_delay_s`` after contact, whichever is later."""
    sharing_delay_s: NonNegative = 20.0
    sharing_fade_s: NonNegative = 20.0

    nominal_frequency_hz: Annotated[Number, Field(ge=1, le=400)] = _USUAL_HZ
    integral_gain: Annotated[Number, Field(ge=1e-6, le=100)] = 0.01
    """The leader's k, in pu/rad."""
    leader: Machine | DataSheet = LEADER
    follower: Machine | DataSheet = FOLLOWER
    parameter_spread: Annotated[Number, Field(ge=0, le=0.9)] = 0.0
    """Each episode scales k and every machine parameter by its own factor within 1 ± this."""
    damping_ripple: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    recording: Recording | None = None

    machine: Annotated[RealMachine | None, PlainValidator(lambda given: as_machine(given))] = None
    grid: Annotated[Interconnection | Island | None, PlainValidator(lambda g: as_grid(g))] = None
    voltage_limits_pu: Range | None = None
    """The least and the most by which a safe follower's voltage is above the bus's."""
    start_voltage_error_pu: Range | None = None
    voltage_noise_std_pu: Annotated[Number, Field(ge=0, le=0.1)] | None = None
    voltage_offset_pu: Annotated[Number, Field(ge=0, le=0.1)] | None = None
    """Each episode gives the measured bus voltage a fixed error within ± this."""

    told: Mapping[str, Any] = Told()
    """Fields for which controllers and the shield are given another value than the true one."""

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
        self._check_plant()
        if self.recording and self.recording.nominal_frequency_hz != self.nominal_frequency_hz:
            raise ValueError(
                f"nominal_frequency_hz is {self.nominal_frequency_hz:g}, but the recording's is "
                f"{self.recording.nominal_frequency_hz:g}: leave it out, or give it to read_pmu or "
                "Recording too"
            )
        if self.horizon_s / self.control_period_s > MOST_STEPS:
            raise ValueError(f"horizon_s is more than {MOST_STEPS:,} control periods")
        if self.latency_s / self.control_period_s > MOST_LATENCY_FRAMES:
            raise ValueError(f"latency_s is more than {MOST_LATENCY_FRAMES} control periods")
        for name, most in self.plant_model.start_limits(self).items():
            if max(map(abs, getattr(self, f"start_{name}") or [0])) > most:
                raise ValueError(f"start_{name} must lie within ±{most:.4g}")
        if self.breaker_scatter_s > self.breaker_delay_s:
            raise ValueError("breaker_scatter_s must not be more than breaker_delay_s")
        if self.voltage_limits_pu and self.voltage_limits_pu[0] == self.voltage_limits_pu[1]:
            raise ValueError("voltage_limits_pu must be a range, such as (0, 0.05)")
        if self.spoofed_pmus > self.pmus:
            raise ValueError(f"spoofed_pmus is {self.spoofed_pmus}, but pmus is only {self.pmus}")
        if not callable(self.load):
            self._check_load()
        if not callable(self.spoof):
            self._check_spoof(self.spoof)
        if self.told:
            try:
                believed = self.as_told
            except ValueError as error:
                raise ValueError(f"told: {error}") from None
            vars(self)["told"] = Told({name: getattr(believed, name) for name in self.told})
        return self

    def _check_spoof(self, spoof: RandomSpoof | Curve | Attacker) -> None:
        if isinstance(spoof, Attacker):
            if self.spoofed_pmus not in (0, spoof.captured):
                raise ValueError(
                    f"{spoof.source} was trained with spoofed_pmus={spoof.captured}, and not "
                    f"{self.spoofed_pmus}"
                )
            return
        if isinstance(spoof, Curve):
            sizes = spoof.values
        else:
            sizes = (*spoof.size_rad, *spoof.ripple_rad, *spoof.drift_rad_s)
        if max(map(abs, sizes)) > MOST_SPOOF_RAD:
            raise ValueError(f"spoof must lie within ±{MOST_SPOOF_RAD:g} rad")

    def _check_plant(self) -> None:
        plant = self.plant_model
        for name, value in self:
            if (owners := plants_with_field(name)) and value and name not in plant.own_fields:
                raise ValueError(
                    f"{name} needs plant={owners[0]!r}, but the plant is {self.plant!r}"
                )
        for name in plant.unused_fields(self):
            # The id of real machines has the island's load ready, whichever its bus.
            if getattr(self, name) not in (Scenario.model_fields[name].default, StepLoad()):
                where = " on this bus: it needs grid='island'" if "load" in name else ""
                raise ValueError(f"{name} has no effect with plant={self.plant!r}{where}")
        if self.after_close == "run" and not plant.runs_past_contact:
            raise ValueError(f"after_close='run': plant={self.plant!r} has no joined model")
        plant.check(self)

    def _check_load(self) -> None:
        low, high, *_ = load_limits(self.load)
        if low < 0:
            raise ValueError(f"load must not be negative, but reaches {low:.4g} pu")
        high = max(high, self.mean_load_pu)
        most = self.plant_model.greatest_load_pu(self)
        if high >= most:
            raise ValueError(
                f"the leader cannot carry a load of {high:.4g} pu: its limit is {most:.4g} pu"
            )

    def replace(self, /, **changes: Any) -> "Scenario":
        """A copy with some fields changed. A mapping for a machine changes only what it names."""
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
        """The same scenario with functions of time turned into curves, so that it is plain data."""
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
        """An easier copy: a random spoof or an attacker has this share of its size."""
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
        """The scenario that controllers and the shield believe in."""
        return self.replace(told={}, **self.told) if self.told else self

    @property
    def carried_spoof(self) -> Spoof:
        """The spoof, or none if no PMU carries it."""
        return self.spoof if self.spoofed_pmus else RandomSpoof(odds="none")

    @property
    def plant_model(self) -> Plant:
        """The registered plant that ``plant`` names."""
        return plant_named(self.plant)

    @property
    def machines(self) -> tuple[Machine, Machine]:
        """The leader and the follower as second-order machines."""
        leader, follower = (
            reduce_machine(given, self.nominal_frequency_hz)
            if isinstance(given, DataSheet)
            else given
            for given in (self.leader, self.follower)
        )
        return leader, follower

    @property
    def has_load(self) -> bool:
        """Whether the bus answers to ``load``."""
        return self.recording is None and "load" not in self.plant_model.unused_fields(self)

    @property
    def mean_load_pu(self) -> float:
        """The paper's nominal load ℓ̄."""
        if self.nominal_load_pu is not None:
            return self.nominal_load_pu
        if callable(self.load):
            return float(self.load(0.0))
        return self.load.at(0.0) if isinstance(self.load, Curve) else self.load.mean_pu

    @property
    def disclosed_load_size(self) -> LoadSize:
        """What a controller may know of how the load moves."""
        return load_size(self.tabulated().load, self.mean_load_pu)

    @property
    def load_limits(self) -> LoadLimits:
        return load_limits(self.tabulated().load)

    @property
    def foreseeable_load(self) -> Curve:
        """The load as a curve. A random one cannot be foreseen, so it stands at its mean."""
        load = self.tabulated().load
        if isinstance(load, TriangleLoad | SineLoad):
            return load.curve(self.end_s)
        return load if isinstance(load, Curve) else constant(self.mean_load_pu)

    @property
    def nominal_speed_rad_s(self) -> float:
        return 2 * math.pi * self.nominal_frequency_hz

    @property
    def window_s(self) -> float:
        """The horizon, or less where a recording has no stretch so long."""
        return self.plant_model.window_s(self)

    @property
    def horizon_steps(self) -> int:
        return self.plant_model.horizon_steps(self)

    @property
    def latency_frames(self) -> int:
        """The PMU sends one frame a control period, so latency rounds up to whole periods."""
        return math.ceil(self.latency_s / self.control_period_s - 1e-9)

    @property
    def end_s(self) -> float:
        """No episode is simulated past this time."""
        return self.horizon_steps * self.control_period_s + self.longest_breaker_delay_s

    @property
    def longest_breaker_delay_s(self) -> float:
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

"""Everything that defines an environment. Every field is also a keyword of ``gym.make``."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from gym_gensync.plant.data_sheet import FOLLOWER_SHEET, LEADER_SHEET, DataSheet, reduce_machine
from gym_gensync.plant.high_order import steady_power
from gym_gensync.plant.machine import greatest_power_pu
from gym_gensync.plant.parameters import FOLLOWER, LEADER, Machine
from gym_gensync.plant.stiffness import controls_are_stable
from gym_gensync.recordings.recording import Recording
from gym_gensync.scenario.curves import Curve, tabulate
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
)
from gym_gensync.validation import Frozen, NonNegative, Number, Positive

MOST_STEPS = 10_000_000
MOST_LATENCY_FRAMES = 256
MOST_SLIP_RAD_S = 3000.0
_MOST_SPOOF_RAD = 1000.0
_SHORTEST_WINDOW_S = 1.0


class Scenario(Frozen):
    """The defaults are ``GenSync-v0``. docs/environments.md gives each field's source."""

    plant: Literal["second_order", "phase_damping", "high_order", "replay"] = "second_order"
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

    breaker_delay_s: Annotated[Number, Field(ge=0, le=10)] = 0.05
    sync_check_relay: bool = False
    phase_limit_rad: Annotated[Number, Field(gt=0, le=math.pi)] = 0.055 * math.pi
    slip_limit_rad_s: Positive = 0.134 * math.pi
    governor_authority_pu: Annotated[Number, Field(gt=0, le=100)] = 1.0
    reward: Literal["shaped", "sparse"] = "shaped"

    after_close: Literal["stop", "run"] = "stop"
    participation: Annotated[Number, Field(ge=0, le=1)] = 0.5
    sharing_start_s: NonNegative = 0.0
    """Load sharing starts at this time or ``sharing_delay_s`` after contact, whichever is later."""
    sharing_delay_s: NonNegative = 20.0
    sharing_fade_s: NonNegative = 20.0

    nominal_frequency_hz: Annotated[Number, Field(ge=1, le=400)] = 60.0
    integral_gain: Annotated[Number, Field(ge=1e-6, le=100)] = 0.01
    """The leader's k, in pu/rad."""
    leader: Machine | DataSheet = LEADER
    follower: Machine | DataSheet = FOLLOWER
    parameter_spread: Annotated[Number, Field(ge=0, le=0.9)] = 0.0
    """Each episode scales k and every machine parameter by its own factor within 1 ± this."""
    damping_ripple: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    recording: Recording | None = None

    @field_validator("leader", "follower", mode="plain")
    @classmethod
    def _machine(cls, given: Any, info: ValidationInfo) -> Machine | DataSheet:
        leader = info.field_name == "leader"
        machine, sheet = (LEADER, LEADER_SHEET) if leader else (FOLLOWER, FOLLOWER_SHEET)
        return _changed(sheet if info.data.get("plant") == "high_order" else machine, given, sheet)

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_plant(cls, fields: dict[str, Any]) -> dict[str, Any]:
        if fields.get("plant") == "high_order":
            return {"leader": LEADER_SHEET, "follower": FOLLOWER_SHEET} | fields
        if isinstance(fields.get("recording"), Recording):
            return fields | {"nominal_frequency_hz": fields["recording"].nominal_frequency_hz}
        return fields

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self._check_plant()
        if self.horizon_s / self.control_period_s > MOST_STEPS:
            raise ValueError(f"horizon_s is more than {MOST_STEPS:,} control periods")
        if self.latency_s / self.control_period_s > MOST_LATENCY_FRAMES:
            raise ValueError(f"latency_s is more than {MOST_LATENCY_FRAMES} control periods")
        if max(map(abs, self.start_slip_rad_s)) > MOST_SLIP_RAD_S:
            raise ValueError(f"start_slip_rad_s must lie within ±{MOST_SLIP_RAD_S:g}")
        if not callable(self.load):
            self._check_load()
        if not callable(self.spoof):
            sizes = self.spoof.values if isinstance(self.spoof, Curve) else self.spoof.size_rad
            if max(map(abs, sizes)) > _MOST_SPOOF_RAD:
                raise ValueError(f"spoof must lie within ±{_MOST_SPOOF_RAD:g} rad")
        return self

    def _check_plant(self) -> None:
        needs = {"damping_ripple": "phase_damping", "recording": "replay"}
        for name, plant in needs.items():
            if getattr(self, name) and self.plant != plant:
                raise ValueError(f"{name} needs plant={plant!r}, but the plant is {self.plant!r}")
        if self.plant == "phase_damping" and self.after_close == "run":
            raise ValueError("after_close='run': the paper has no joined phase-damping model")
        if self.plant == "phase_damping" and self.control_period_s > 1e-3:
            raise ValueError("phase-dependent damping needs control_period_s of 0.001 or less")
        if self.recording and self.window_s < min(_SHORTEST_WINDOW_S, self.horizon_s):
            raise ValueError(f"the recording has no {_SHORTEST_WINDOW_S:g} s without a long gap")
        if self.plant == "high_order":
            if self.parameter_spread:
                raise ValueError("parameter_spread is not available for plant='high_order'")
            for name, sheet in (("leader", self.leader), ("follower", self.follower)):
                if not isinstance(sheet, DataSheet):
                    raise ValueError(f"{name}: plant='high_order' needs a DataSheet")
                if not controls_are_stable(sheet, self.nominal_speed_rad_s):
                    raise ValueError(f"{name}: the exciter or the governor is unstable")

    def _check_load(self) -> None:
        if isinstance(self.load, Curve):
            low, high = min(self.load.values), max(self.load.values)
        else:
            assert not callable(self.load)
            mean, swing = self.load.mean_pu, self.load.swing_pu
            low, high = mean - swing, mean + swing
        if low < 0:
            raise ValueError(f"load must not be negative, but reaches {low:.4g} pu")
        high = max(high, self.mean_load_pu)
        most = greatest_power_pu(self.machines[0]) * (1 - self.parameter_spread)
        if self.plant == "high_order" and isinstance(self.leader, DataSheet):
            most = np.max(steady_power(self.leader, np.linspace(0, math.pi / 2, 200)))  # type: ignore[arg-type]
        if high >= most:
            raise ValueError(
                f"the leader cannot carry a load of {high:.4g} pu: its limit is {most:.4g} pu"
            )

    def replace(self, /, **changes: Any) -> "Scenario":
        """A copy with some fields changed. A mapping for a machine changes only what it names."""
        fields = dict(self)
        for name, sheet in (("leader", LEADER_SHEET), ("follower", FOLLOWER_SHEET)):
            if changes.get("plant") == "high_order" and fields[name] in (LEADER, FOLLOWER):
                fields[name] = sheet
            if name in changes:
                try:
                    changes[name] = _changed(fields[name], changes[name], sheet)
                except ValueError as error:
                    raise ValueError(f"{name}: {error}") from None
        return Scenario(**(fields | changes))

    def tabulated(self) -> "Scenario":
        """The same scenario with functions of time turned into curves, so that it is plain data."""
        curves = {}
        for name in ("load", "spoof"):
            if callable(function := getattr(self, name)):
                try:
                    curves[name] = tabulate(function, self.end_s)
                except ValueError as error:
                    raise ValueError(f"{name}: {error}") from error.__cause__
        return self.replace(**curves) if curves else self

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
    def mean_load_pu(self) -> float:
        """The paper's nominal load ℓ̄."""
        if self.nominal_load_pu is not None:
            return self.nominal_load_pu
        if isinstance(self.load, RandomLoad | TriangleLoad | SineLoad):
            return self.load.mean_pu
        return self.load.at(0.0) if isinstance(self.load, Curve) else float(self.load(0.0))

    @property
    def nominal_speed_rad_s(self) -> float:
        return 2 * math.pi * self.nominal_frequency_hz

    @property
    def window_s(self) -> float:
        """The horizon, shortened to the recording's longest stretch without a long gap."""
        if self.recording is None:
            return self.horizon_s
        return min(self.horizon_s, float(np.diff(self.recording.stretches()).max(initial=0.0)))

    @property
    def horizon_steps(self) -> int:
        periods = self.window_s / self.control_period_s
        return max(1, math.floor(periods + 1e-9) if self.recording else math.ceil(periods - 1e-9))

    @property
    def latency_frames(self) -> int:
        """The PMU sends one frame a control period, so latency rounds up to whole periods."""
        return math.ceil(self.latency_s / self.control_period_s - 1e-9)

    @property
    def end_s(self) -> float:
        """No episode is simulated past this time."""
        return self.horizon_steps * self.control_period_s + self.breaker_delay_s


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

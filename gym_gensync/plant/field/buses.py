"""The two kinds of bus that a real machine can meet, and how far each can move."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator

from gym_gensync.plant.field.machines import RealMachine, as_machine
from gym_gensync.plant.field.response import LOAD, Loop, loops_of
from gym_gensync.plant.interface import NOISE_DEVIATIONS, LoadLimits
from gym_gensync.validation import Frozen, Number, unknown

_Small = Annotated[Number, Field(ge=0, le=0.1)]
# A random walk's reach grows as the root of the time. It lies under its tangent at this time.
_TANGENT_S = 0.5


def _reach(intensity: float) -> tuple[float, float]:
    """A jitter and a rate that together bound a random walk."""
    half = NOISE_DEVIATIONS * intensity / 2
    return half * math.sqrt(_TANGENT_S), half / math.sqrt(_TANGENT_S)


class Bus(Frozen):
    """The voltage of any bus wanders about a level that each episode draws. All is assumed."""

    voltage_level_pu: _Small = 0.02
    """The level lies within ± this of 1."""
    voltage_std_pu: _Small = 0.003
    voltage_memory_s: Annotated[Number, Field(ge=1, le=1e6)] = 60.0

    @property
    def voltage_intensity(self) -> float:
        return self.voltage_std_pu * math.sqrt(2 / self.voltage_memory_s)

    def voltage_limits(self) -> dict[str, float]:
        """Fields of ``MotionLimits``."""
        jitter, rate = _reach(self.voltage_intensity)
        pull = NOISE_DEVIATIONS * self.voltage_std_pu / self.voltage_memory_s
        return {"bus_voltage_jitter_pu": jitter, "bus_voltage_rate_pu_s": rate + pull}


class Interconnection(Bus):
    """A large grid, whose frequency f, in Hz from nominal, obeys ḟ = −c1 f − c2 ∫f + ΔP + ε ξ.

    The model and its defaults are those of Gorjão and others for Continental Europe (IEEE Access 8,
    2020). ξ is white noise. That ΔP's steps are uniform is assumed.
    """

    kind: Literal["interconnection"] = "interconnection"
    c1: Annotated[Number, Field(ge=1e-4, le=1)] = 0.008311
    """Primary control, per second."""
    c2: Annotated[Number, Field(ge=1e-8, le=0.1)] = 3e-5
    """Secondary control, per second squared."""
    epsilon: _Small = 0.00105
    """In Hz/√s."""
    dispatch_hz_s: _Small = 0.001641
    """Each dispatch changes ΔP by up to this."""
    dispatch_every_s: Annotated[Number, Field(ge=60, le=3600)] = 900.0

    def speed_limits(self) -> dict[str, Any]:
        """Fields of ``MotionLimits``. Each dispatch fades no slower than the slower pole."""
        turn, root = 2 * math.pi, math.sqrt(self.c2)
        fading = self.c1 / 2 - math.sqrt(max(self.c1**2 / 4 - self.c2, 0.0))
        dispatches = self.dispatch_hz_s / -math.expm1(-fading * self.dispatch_every_s)
        noise = NOISE_DEVIATIONS * self.epsilon / math.sqrt(2 * self.c1)
        frequency = noise + dispatches / max(root, self.c1)
        jitter, rate = _reach(self.epsilon)
        drift = self.c1 * frequency + dispatches + root * noise
        return {
            "bus_speed_rad_s": turn * frequency,
            "bus_acceleration_rad_s2": turn * (rate + drift),
            "bus_speed_jitter_rad_s": turn * jitter,
        }


class Island(Bus):
    """One machine that carries the scenario's ``load`` on droop, at nominal speed at its mean."""

    kind: Literal["island"] = "island"
    machine: RealMachine = RealMachine()
    Xd: Annotated[Number, Field(ge=0, le=5)] = 2.4
    """Its synchronous reactance, as in ``DataSheet``."""
    Xd1: Annotated[Number, Field(ge=0, le=1)] = 0.3
    """X′d, behind which the bus's angle and voltage follow the load at once. Assumed."""
    reactive_share: Annotated[Number, Field(ge=0, le=1)] = 0.5
    """The load's reactive power over its active power. Assumed."""

    @field_validator("machine", mode="plain")
    @classmethod
    def _machine(cls, given: Any) -> RealMachine:
        return as_machine(given) or RealMachine()

    def replace(self, /, **changes: Any) -> Self:
        if "machine" in changes:
            changes["machine"] = as_machine(changes["machine"], self.machine)
        return type(self)(**(dict(self) | changes))

    @property
    def drops(self) -> tuple[float, float]:
        return self.Xd1 * self.reactive_share, self.Xd * self.reactive_share

    def loops(self, spread: float, load_pu: float) -> tuple[Loop, Loop]:
        return loops_of(self.machine, spread, load_pu, self.drops)

    def limits_under(self, load: LoadLimits, spread: float, rated_rad_s: float) -> dict[str, Any]:
        """Fields of ``MotionLimits``, but for any jumps of the load and the swings after them."""
        governor, exciter = self.loops(spread, load.high_pu)
        band = 2 * (1 + spread) * self.machine.deadband_hz * 2 * math.pi
        # Within the deadband nothing opposes a load that ramps, until the speed has crossed it.
        jerk = rated_rad_s * load.rate_pu_s / (2 * self.machine.H * (1 - spread))
        governed = rated_rad_s * governor.peak_gain(LOAD)
        drop = exciter.peak_gain(LOAD) + self.drops[0]
        voltage = self.voltage_limits()
        return voltage | {
            "bus_speed_rad_s": governed * (load.high_pu - load.low_pu) + band,
            "bus_acceleration_rad_s2": governed * load.rate_pu_s + math.sqrt(2 * jerk * band),
            "bus_speed_jitter_rad_s": 2 * self.Xd1 * load.rate_pu_s,
            "bus_voltage_rate_pu_s": voltage["bus_voltage_rate_pu_s"] + drop * load.rate_pu_s,
            "bus_jumps": load.jumps,
        }


GRIDS: dict[str, type[Interconnection | Island]] = {
    "interconnection": Interconnection,
    "island": Island,
}


def as_grid(given: Any, current: Interconnection | Island | None = None) -> Any:
    """From a kind's name, or from a mapping of what differs from ``current``."""
    if given is None or isinstance(given, Interconnection | Island):
        return given
    if isinstance(given, str):
        given, current = {"kind": given}, None
    if not isinstance(given, Mapping):
        raise ValueError(f"expected a kind of grid or a mapping, got {repr(given)[:60]}")
    kind = given.get("kind", current.kind if current else "interconnection")
    if not isinstance(kind, str) or kind not in GRIDS:
        raise ValueError(unknown("kind", kind, GRIDS))
    base = current if current and current.kind == kind else GRIDS[kind]()
    return base.replace(**{str(name): value for name, value in given.items()})

"""The two kinds of bus that a real machine can meet, and how far each can move."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator

from gym_gensync.plant.field.machines import RealMachine, as_machine
from gym_gensync.plant.field.response import LOAD, Loop, loops_of
from gym_gensync.plant.interface import NOISE_DEVIATIONS
from gym_gensync.plant.load import LoadLimits
from gym_gensync.validation import Frozen, Number, unknown

_Small = Annotated[Number, Field(ge=0, le=0.1)]
# A random walk's reach grows as the root of the time. It lies under its tangent at this time.
_TANGENT_S = 0.5


def _reach(intensity: float) -> tuple[float, float]:
    """A jitter and a rate that together bound a random walk."""
    half = NOISE_DEVIATIONS * intensity / 2
    return half * math.sqrt(_TANGENT_S), half / math.sqrt(_TANGENT_S)


class Bus(Frozen):
    """What every bus has: a voltage that wanders about a level, which each episode draws.

    The wander is an Ornstein–Uhlenbeck process.
    """

    voltage_level_pu: _Small = 0.02
    """The furthest that an episode's mean bus voltage lies from 1, in pu. Assumed."""
    voltage_std_pu: _Small = 0.003
    """The standard deviation of the bus voltage's wander about its mean, in pu. Assumed."""
    voltage_memory_s: Annotated[Number, Field(ge=1, le=1e6)] = 60.0
    """The time constant with which the bus voltage's wander fades, in seconds. Assumed."""

    @property
    def voltage_intensity(self) -> float:
        """The strength of the white noise that drives the voltage's wander, in pu/√s."""
        return self.voltage_std_pu * math.sqrt(2 / self.voltage_memory_s)

    def voltage_limits(self) -> dict[str, float]:
        """Return the fields of ``MotionLimits`` that bound the wander of the bus's voltage."""
        jitter, rate = _reach(self.voltage_intensity)
        pull = NOISE_DEVIATIONS * self.voltage_std_pu / self.voltage_memory_s
        return {"bus_voltage_jitter_pu": jitter, "bus_voltage_rate_pu_s": rate + pull}


class Interconnection(Bus):
    """A large grid whose frequency wanders at random, as the ``grid`` of ``GenSyncField-v0``.

    The frequency's deviation f from nominal, in Hz, obeys

        ḟ = −c1 f − c2 ∫f + ΔP + ε ξ

    where ξ is white noise, and ΔP is the imbalance of power, which steps at each dispatch of the
    grid's power plants. The model and its defaults are those of Gorjão and others for Continental
    Europe (IEEE Access 8, 2020). That ΔP's steps are uniform is assumed. They make the deviation
    46 mHz, which is over twice that grid's, and ``dispatch_hz_s=0.00065`` makes it 20 mHz.
    """

    kind: Literal["interconnection"] = "interconnection"
    """The name that chooses this bus in ``grid=`` or in a mapping."""
    c1: Annotated[Number, Field(ge=1e-4, le=1)] = 0.008311
    """The strength of primary control, which opposes the frequency's deviation, in 1/s."""
    c2: Annotated[Number, Field(ge=1e-8, le=0.1)] = 3e-5
    """The strength of secondary control, which opposes the deviation's integral, in 1/s²."""
    epsilon: _Small = 0.00105
    """The strength ε of the white noise that drives the frequency, in Hz/√s."""
    dispatch_hz_s: _Small = 0.001641
    """The most by which a dispatch changes the imbalance ΔP in either direction, in Hz/s."""
    dispatch_every_s: Annotated[Number, Field(ge=60, le=3600)] = 900.0
    """The time from one dispatch to the next, in seconds."""

    def speed_limits(self) -> dict[str, Any]:
        """Return the fields of ``MotionLimits`` that bound the bus's speed.

        They allow for the noise and for all past dispatches, each of which fades no slower than the
        model's slower pole.
        """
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
    """A small grid in which one machine carries the load, as the ``grid`` of ``GenSyncField-v0``.

    The machine runs on droop: it is at nominal speed under the nominal load, and slows as the
    scenario's ``load`` grows. A step in the load also shifts the bus's angle and dips its voltage.
    """

    kind: Literal["island"] = "island"
    """The name that chooses this bus in ``grid=`` or in a mapping."""
    machine: RealMachine = RealMachine()
    """The machine that carries the load: the name of a kind, a ``RealMachine``, or a mapping of the
    fields to change. The default diesel is assumed.
    """
    Xd: Annotated[Number, Field(ge=0, le=5)] = 2.4
    """The machine's synchronous reactance, in pu. The default is that of ``DataSheet``."""
    Xd1: Annotated[Number, Field(ge=0, le=1)] = 0.3
    """The machine's transient reactance X′d, in pu. Behind it, the bus's angle and voltage follow
    the load at once. Assumed.
    """
    reactive_share: Annotated[Number, Field(ge=0, le=1)] = 0.5
    """The load's reactive power as a share of its active power. Assumed."""

    @field_validator("machine", mode="plain")
    @classmethod
    def _machine(cls, given: Any) -> RealMachine:
        return as_machine(given) or RealMachine()

    def replace(self, /, **changes: Any) -> Self:
        """Return a validated copy with some fields changed.

        Args:
            **changes: The new value of each field to change, by name. A mapping for ``machine``
                changes only what it names.
        """
        if "machine" in changes:
            changes["machine"] = as_machine(changes["machine"], self.machine)
        return super().replace(**changes)

    @property
    def drops(self) -> tuple[float, float]:
        """The voltage lost for each pu of load, at once and in the end at a fixed field, in pu."""
        return self.Xd1 * self.reactive_share, self.Xd * self.reactive_share

    def loops(self, spread: float, load_pu: float) -> tuple[Loop, Loop]:
        """Return the machine's two control loops, the governor's and the exciter's, linearised.

        Args:
            spread: The share by which each parameter may differ from its nominal value.
            load_pu: The load at which the loops are linearised, in pu.
        """
        return loops_of(self.machine, spread, load_pu, self.drops)

    def limits_under(
        self, load: LoadLimits, spread: float, rated_rad_s: float, nominal_pu: float | None = None
    ) -> dict[str, Any]:
        """Return the fields of ``MotionLimits`` that bound the bus's speed and voltage.

        They come from the linearised loops, and do not cover any jumps of the load or the swings
        after them.

        Args:
            load: What the load never exceeds.
            spread: The share by which each parameter may differ from its nominal value.
            rated_rad_s: The nominal speed, in rad/s.
            nominal_pu: The load at which the machine has that speed, in pu. With None, it is taken
                to lie within the load's range.
        """
        governor, exciter = self.loops(spread, load.high_pu)
        band = 2 * (1 + spread) * self.machine.deadband_hz * 2 * math.pi
        # Within the deadband nothing opposes a load that ramps, until the speed has crossed it.
        jerk = rated_rad_s * load.rate_pu_s / (2 * self.machine.H * (1 - spread))
        governed = rated_rad_s * governor.peak_gain(LOAD)
        drop = exciter.peak_gain(LOAD) + self.drops[0]
        voltage, outside = self.voltage_limits(), 0.0
        if nominal_pu is not None:
            outside = max(load.low_pu - nominal_pu, nominal_pu - load.high_pu, 0.0)
        drooped = rated_rad_s * self.machine.governor.droop * outside
        return voltage | {
            "bus_speed_rad_s": governed * (load.high_pu - load.low_pu) + band + drooped,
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

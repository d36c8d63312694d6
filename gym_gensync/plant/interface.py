"""What a plant must provide, and what it may read of a scenario."""

import math
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from gym_gensync.arrays import Array
from gym_gensync.plant.data_sheet import DataSheet
from gym_gensync.plant.parameters import Machine
from gym_gensync.recordings.recording import Recording

if TYPE_CHECKING:
    from gym_gensync.plant.field.buses import Interconnection, Island
    from gym_gensync.plant.field.machines import RealMachine

NOISE_DEVIATIONS = 6.0
"""A limit on something Gaussian lies so many standard deviations out."""

OPEN_EQUATIONS = (
    "Grid",
    "Constants",
    "start",
    "set_origin",
    "release_follower",
    "open_step",
    "advance_open",
)
CLOSED_EQUATIONS = ("connect", "closed_step", "advance_closed")

AddCurve = Callable[[Array], dict[str, int]]
"""Stores (time, value) rows in the kernel's ``curves``, and returns their ``CurveSpan``."""


class Entry(NamedTuple):
    """One number of an observation. It saturates at its bounds."""

    name: str
    low: float
    high: float
    typical_size: float = 1.0
    """What a network divides it by."""


class LoadSize(NamedTuple):
    """How far and how fast the load moves, in the terms of a ``RandomLoad``."""

    mean_pu: float
    swing_pu: float
    rate_pu_s: float
    redraw_s: float


class LoadLimits(NamedTuple):
    """What the load never exceeds."""

    low_pu: float
    high_pu: float
    rate_pu_s: float
    """The steepest slope, apart from any jumps."""
    jumps: bool


class MotionLimits(NamedTuple):
    """What the bus and the follower cannot exceed while the breaker is open.

    The certificate rests on these. The bus's speed stays within ``bus_speed_rad_s`` of nominal, and
    over t seconds it changes by at most ``bus_speed_jitter_rad_s + bus_acceleration_rad_s2 * t``.
    """

    bus_speed_rad_s: float
    bus_acceleration_rad_s2: float
    bus_speed_jitter_rad_s: float
    bus_angle_jitter_rad: float
    """How far the bus's angle strays from the integral of its speed."""
    follower_acceleration_rad_s2: float
    """At nominal speed, whatever the governor is told."""
    follower_drag_per_s: float
    """What each rad/s off nominal adds to that."""
    bus_jumps: bool = False
    """Whether the bus also makes jumps, which no limit covers."""
    follower_jerk_rad_s3: float = math.inf
    """How fast ``own_acceleration_rad_s2`` can change, for a plant that observes it."""
    bus_voltage_jitter_pu: float = 0.0
    """This and the next bound the bus's voltage as the two above bound its speed."""
    bus_voltage_rate_pu_s: float = 0.0
    follower_voltage_rate_pu_s: float = 0.0


class Points(Protocol):
    """A signal as points that are joined by straight lines."""

    def rows(self) -> Array: ...
    def at(self, time_s: float) -> float: ...


class Conditions(Protocol):
    """The part of a ``Scenario`` that plants read. They lie below it, and cannot import it."""

    @property
    def horizon_s(self) -> float: ...
    @property
    def control_period_s(self) -> float: ...
    @property
    def nominal_speed_rad_s(self) -> float: ...
    @property
    def leader(self) -> Machine | DataSheet: ...
    @property
    def follower(self) -> Machine | DataSheet: ...
    @property
    def machines(self) -> tuple[Machine, Machine]: ...
    @property
    def integral_gain(self) -> float: ...
    @property
    def parameter_spread(self) -> float: ...
    @property
    def participation(self) -> float: ...
    @property
    def sharing_fade_s(self) -> float: ...
    @property
    def mean_load_pu(self) -> float: ...
    @property
    def disclosed_load_size(self) -> LoadSize: ...
    @property
    def load_limits(self) -> LoadLimits: ...
    @property
    def governor_authority_pu(self) -> float: ...
    @property
    def foreseeable_load(self) -> Points: ...
    @property
    def damping_ripple(self) -> float: ...
    @property
    def recording(self) -> Recording | None: ...
    @property
    def machine(self) -> "RealMachine | None": ...
    @property
    def grid(self) -> "Interconnection | Island | None": ...


class Plant(Protocol):
    """Everything that depends on which physics is simulated.

    ``equations`` is a module. It has the records ``Grid`` and ``Constants``, which extend those in
    ``plant.grid``, and these functions, each decorated with ``@equation`` or ``@subroutine``:

    - ``start(grid, constants, curves, stream)`` completes a state whose load, leader angle and
      leader speed have been drawn, and sets the bus.
    - ``set_origin(grid, spoof)`` comes next, with the spoof that is in place at the start. If the
      bus has no nominal angle, it makes the first reading 0, or that would give the spoof away.
    - ``release_follower(grid, constants)`` completes the follower, whose angle and speed are set.
    - ``open_step(grid, constants)`` returns the longest accurate step with the breaker open.
    - ``advance_open(grid, constants, curves, h)`` takes a step of ``h`` seconds, over which the
      load is a straight line.
    - If the plant ``runs_past_contact``, ``connect(grid, constants)`` is called as the contacts
      meet, and ``closed_step`` and ``advance_closed`` take over from the two above.
    - If a step has a loop inside, ``advance_block(first, lanes, constants, curves)`` can take it
      for a whole block of slots at once, each to its ``Grid`` field ``until``. This is optional.
    """

    @property
    def name(self) -> str:
        """The value of ``plant=`` that chooses it."""

    @property
    def equations(self) -> ModuleType: ...

    @property
    def actions(self) -> tuple[str, ...]:
        """Entries to append to the action. Each is clipped to ±1 and put in that ``Grid`` field."""

    @property
    def observations(self) -> tuple[Entry, ...]:
        """Entries to append to the observation. Each is read from that ``Grid`` field."""

    @property
    def own_fields(self) -> tuple[str, ...]:
        """Fields of the scenario that are an error with a plant that does not list them."""

    @property
    def required_fields(self) -> Mapping[str, str]:
        """Fields that must be given before an env is made, each with a hint of what it takes."""

    @property
    def default_machines(self) -> tuple[Machine | DataSheet, Machine | DataSheet]:
        """The leader and the follower, where the scenario gives none."""

    @property
    def runs_past_contact(self) -> bool: ...

    def unused_fields(self, scenario: Conditions) -> tuple[str, ...]:
        """Fields that would have no effect, so that it is an error to change them."""

    def start_limits(self, scenario: Conditions) -> dict[str, float]:
        """How far the follower can be placed, for each reset option beside the phase."""

    def check(self, scenario: Conditions) -> None:
        """Raise a ``ValueError`` that names the cause if the scenario cannot be simulated."""

    def greatest_load_pu(self, scenario: Conditions) -> float:
        """The least load that is too much for the leader."""

    def window_s(self, scenario: Conditions) -> float:
        """The scenario's horizon, or less if the plant cannot be simulated for so long."""

    def horizon_steps(self, scenario: Conditions) -> int:
        """That window in whole control periods."""

    def constants(self, scenario: Conditions, add_curve: AddCurve) -> dict[str, Any]:
        """A value for each field of ``equations.Constants``."""

    def motion_limits(self, scenario: Conditions) -> MotionLimits:
        """Bounds that hold in every episode. If they are too low, the certificate is false."""

    def design_data(self, scenario: Conditions) -> dict[str, Any]:
        """The fields of ``Nominal`` that depend on the plant: ``bus_model``, and any others."""

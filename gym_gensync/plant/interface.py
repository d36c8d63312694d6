"""What a plant must provide."""

import math
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple, Protocol

from gym_gensync.arrays import Array, Columns
from gym_gensync.plant.data_sheet import DataSheet
from gym_gensync.plant.limits import HeldLimits, MotionLimits
from gym_gensync.plant.parameters import FOLLOWER, LEADER, Machine

MOST_SLIP_RAD_S = 3000.0
MOST_SPEED, MOST_ANGLE, MOST_POWER = 4000.0, 10000.0, 100.0
"""Entries saturate here in every scenario, so that a policy moves between scenarios."""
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
    """One number of an observation, with its name and the bounds at which it saturates."""

    name: str
    """The entry's name in ``observation_names``. By custom it ends with the unit."""
    low: float
    """The lowest value that is observed, in the entry's own unit."""
    high: float
    """The highest value that is observed, in the entry's own unit."""
    typical_size: float = 1.0
    """The size by which a network divides the entry to normalise it, in the entry's own unit."""


class Plant(Protocol):
    """Everything that depends on which physics is simulated.

    Inherit from this class, or from ``SecondOrderPlant`` to start from the paper's plant. Set the
    class attribute ``parameters`` to a subclass of ``Parameters`` to declare keywords. A plant
    takes those of the plants that it inherits from too, and no other plant takes them.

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

    name: str
    """The value of ``plant=`` that chooses this plant."""
    equations: ModuleType
    """The module with the plant's records and compiled functions, as the class describes."""
    actions: tuple[str, ...] = ()
    """The names of the entries that the plant appends to the action.

    Each entry is clipped to ±1 and put in the ``Grid`` field of its name.
    """
    observations: tuple[Entry, ...] = ()
    """The entries that the plant appends to the observation.

    Each is read from the ``Grid`` field of its name.
    """
    sensors: tuple[str, ...] = ()
    """The names of the sensors that always come with this plant. It takes their keywords too."""
    own_fields: tuple[str, ...] = ()
    """The keywords of other plants that this one takes as well, such as ``"recording"``."""
    required_fields: Mapping[str, str] = {}
    """The fields that must be given to make an env, each with a hint of what it takes."""
    default_machines: tuple[Machine | DataSheet, Machine | DataSheet] = (LEADER, FOLLOWER)
    """The leader and the follower that are used where the scenario gives none."""
    runs_past_contact: bool = False
    """Whether both machines can be simulated on one bus, as ``after_close="run"`` needs."""
    trip_info: str = ""
    """The key of the last info that says whether a relay set the ``Grid`` field ``tripped``."""
    first_sensor_stream: int = 69
    """The number from which a redraw counts the PMUs' streams. Stored episodes rest on it."""

    def unused_fields(self, scenario: Any) -> tuple[str, ...]:
        """Name the scenario's fields that would have no effect, so that changing one is an error.

        Args:
            scenario: The scenario that is being checked.
        """
        return ()

    def start_limits(self, scenario: Any) -> dict[str, float]:
        """Say how far from the bus the follower can start.

        Args:
            scenario: The scenario to simulate.

        Returns:
            The largest size of ``slip_rad_s``, in rad/s, and for a plant with voltages that of
                ``voltage_error_pu``, in pu. They limit the reset options and the scenario's ranges.
        """
        return {"slip_rad_s": MOST_SLIP_RAD_S}

    def check(self, scenario: Any) -> None:
        """Refuse a scenario that this plant cannot simulate.

        Args:
            scenario: The scenario that is being checked. Each field is within its own range.

        Raises:
            ValueError: If it cannot be simulated. The message names the cause.
        """
        return

    def greatest_load_pu(self, scenario: Any) -> float:
        """Return the least load that is too much for the leader, in pu.

        Args:
            scenario: The scenario that is being checked.
        """
        return math.inf

    def window_s(self, scenario: Any) -> float:
        """Return the horizon in seconds, or less if the plant cannot be simulated for so long.

        Args:
            scenario: The scenario to simulate.
        """
        return scenario.horizon_s

    def horizon_steps(self, scenario: Any) -> int:
        """Return the number of steps after which an episode is truncated, from ``window_s``.

        Args:
            scenario: The scenario to simulate.
        """
        return max(1, math.ceil(self.window_s(scenario) / scenario.control_period_s - 1e-9))

    def constants(self, scenario: Any, add_curve: AddCurve) -> dict[str, Any]:
        """Return a value for each field of ``equations.Constants``, by name.

        These are the common ones, for a plant that shares no load.

        Args:
            scenario: The scenario to simulate.
            add_curve: A function that stores an array of (time, value) rows in the ``curves`` that
                the equations are given, and returns the fields of their ``CurveSpan``.
        """
        load, speed = scenario.mean_load_pu, scenario.nominal_speed_rad_s
        nominal = {"nominal_load": load, "nominal_drive": load, "nominal_speed": speed}
        unshared = {"participation": 0.0, "sharing_fade": 0.0}
        return nominal | unshared | {"common_load_angle": math.nan, "longest_step": 0.1}

    def closure_figures(self, scenario: Any, grids: Array) -> Columns:
        """Return further columns of an evaluation's episodes, with a number for each closure.

        Args:
            scenario: The scenario that was run.
            grids: A row of words for each episode that closed, which begins with its last ``Grid``.
        """
        return {}

    def pinned_streams(self, scenario: Any) -> dict[str, int]:
        """Return the number by which a redraw seeds a random stream, if not one from its name.

        Args:
            scenario: The scenario to simulate.
        """
        return {}

    def motion_limits(self, scenario: Any) -> MotionLimits:
        """Return bounds that hold in every episode. If they are too low, the certificate is false.

        Args:
            scenario: The scenario whose episodes are to be bounded.

        Raises:
            Unbounded: If no bounds hold. Its message says why, and becomes part of a warning.
        """

    def held_limits(self, scenario: Any) -> HeldLimits | None:
        """Return tighter bounds for a follower whose setters stop at the command, if there are any.

        Args:
            scenario: The scenario whose episodes are to be bounded.
        """
        return None

    def design_data(self, scenario: Any) -> dict[str, Any]:
        """Return the fields of ``Nominal`` that depend on the plant: ``bus_model``, and any others.

        Args:
            scenario: The scenario that controllers are designed for.
        """

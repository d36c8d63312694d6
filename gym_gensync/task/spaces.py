"""The entries of a scenario's action and observation. Every width follows from here."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.plant.interface import MOST_ANGLE, MOST_POWER, MOST_SPEED, Entry, Plant
from gym_gensync.scenario.registry import sensors_of
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.sensors.interface import Wiring
from gym_gensync.sensors.observation import COMMON_ENTRIES
from gym_gensync.sensors.pmu import pmu_entries

ACTION_NAMES = ("governor", "breaker")
"""The names of the two entries that every scenario's action starts with, in order.

Each has no unit, and lies within ±1.

- ``governor`` speeds the follower up or slows it down. On the paper's machines it is the extra
  drive, as a share of ``governor_authority_pu``. On a real machine it moves the speed's set point.
- ``breaker`` commands the breaker to close when it is above 0.5. The command cannot be taken back.

A real machine appends an entry for its voltage, and ``env.action_names`` lists them all.
"""
GOVERNOR_ACTION, BREAKER_ACTION = range(len(ACTION_NAMES))

COMMON_TRUTH = (
    Entry("true_phase_error_sin", -1.0, 1.0, 0.5),
    Entry("true_phase_error_cos", -1.0, 1.0),
    Entry("true_slip_rad_s", -MOST_SPEED, MOST_SPEED),
    Entry("true_bus_speed_rad_s", -MOST_SPEED, MOST_SPEED, 0.2),
    Entry("true_spoof_rad", -MOST_ANGLE, MOST_ANGLE, 0.5),
    Entry("true_load_pu", -MOST_POWER, MOST_POWER),
    Entry("true_time_s", 0.0, 2e6, 10.0),
)
"""What ``observe="state"`` appends in every scenario, ahead of what the sensors add."""


def wiring_of(scenario: Scenario) -> tuple[dict[str, str], Wiring]:
    """The field of the slot behind each further entry of the action, and behind each output.

    The sensors that come with the plant stand first, then the plant, and then the other sensors.
    """
    plant, wired = scenario.plant_model, [dict[Any, str]() for _ in range(1 + len(Wiring._fields))]
    brought, parts = scenario.plant_sensors, list[tuple[Any, str, Wiring]]()
    for sensor in dict.fromkeys([*brought, *scenario.sensors]):
        parts.append((sensor.actions, sensor.name, sensor.wiring(scenario)))
    own = Wiring({entry: f"grid.{entry.name}" for entry in plant.observations})
    parts.insert(len(brought), (plant.actions, "grid", own))
    for names, record, wiring in parts:
        added: list[Any] = [{name: f"{record}.{name}" for name in names}, *wiring]
        for whole, more in zip(wired, added, strict=True):
            for key in whole.keys() & more.keys():
                raise ValueError(f"two entries are named {getattr(key, 'name', key)!r}")
            whole |= more
    return wired[0], Wiring(*wired[1:])


@dataclass(frozen=True)
class Spaces:
    """The names and bounds of the entries in a scenario's action and observation.

    A controller finds its env's in ``nominal.spaces``. The defaults are the entries that all
    scenarios have in common.

    Raises:
        ValueError: If two entries of the action, or two of the observation, have the same name.
    """

    action_names: tuple[str, ...] = ACTION_NAMES
    """The names of the action's entries, in order. Each lies within ±1, and does nothing at 0."""
    observation: tuple[Entry, ...] = COMMON_ENTRIES
    """The entries of the observation that the follower can know, with their names and bounds."""
    truth: tuple[Entry, ...] = ()
    """The true values that ``observe="state"`` appends to the observation, or else nothing."""
    discrete: bool = False
    """Whether the env's action is one whole number, which picks one of the ``choices``."""
    possible_truth: tuple[Entry, ...] = field(default=COMMON_TRUTH, compare=False, repr=False)
    """What ``truth`` would be with ``observe="state"``."""

    def __post_init__(self) -> None:
        for names in (self.action_names, self.observation_names):
            if repeated := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"two entries are named {repeated[0]!r}")

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Work out the entries of a scenario's action and observation.

        Args:
            scenario: The scenario, whose plant, sensors, ``observe`` and ``actions`` decide them.
        """
        actions, wiring = wiring_of(scenario)
        truth = (*COMMON_TRUTH, *wiring.truths)
        measured = (*ACTION_NAMES, *actions), (*COMMON_ENTRIES, *wiring.observations)
        shown = truth if scenario.observe == "state" else ()
        return cls(*measured, shown, scenario.actions == "discrete", truth)

    @classmethod
    def of_plant(cls, plant: Plant) -> Self:
        """Work out a plant's entries with one PMU, continuous actions and no truth.

        Args:
            plant: The plant, whose own entries follow the common ones.
        """
        parts: list[Any] = [*sensors_of(plant), plant]
        actions = sum((part.actions for part in parts), ACTION_NAMES)
        return cls(actions, sum((part.observations for part in parts), COMMON_ENTRIES))

    def extended(self, *entries: Entry) -> Self:
        """Make a copy that has more entries in its observation.

        Args:
            *entries: The entries to append. They come ahead of any truth.
        """
        return replace(self, observation=(*self.observation, *entries))

    @cached_property
    def whole(self) -> Self:
        """A copy in which ``observation`` includes the truth, and so is all that the env gives."""
        return replace(self.extended(*self.truth), truth=())

    @cached_property
    def choices(self) -> dict[str, tuple[float, ...]]:
        """The name of each discrete action, in order, with the continuous action it stands for."""
        first, *others = names = self.action_names
        moves = {"raise": (first, 1.0), "hold": (first, 0.0), "lower": (first, -1.0)}
        for name in others:
            both_ways = {f"raise_{name}": (name, 1.0), f"lower_{name}": (name, -1.0)}
            moves |= {"close": (name, 1.0)} if name == "breaker" else both_ways
        return {
            choice: tuple(value if name == moved else 0.0 for name in names)
            for choice, (moved, value) in moves.items()
        }

    @cached_property
    def choice_actions(self) -> Array:
        """The continuous action of each discrete one, of shape (choices, len(action_names))."""
        return np.array([*self.choices.values()])

    @cached_property
    def observation_names(self) -> tuple[str, ...]:
        """The names of the entries in ``observation``, in order. The truth is not among them."""
        return tuple(entry.name for entry in self.observation)

    @property
    def observation_bounds(self) -> tuple[Observations, Observations]:
        """The lowest and the highest values of ``observation``, as two arrays of shape (entries,).

        Each bound is in the unit of its entry.
        """
        return (
            np.array([entry.low for entry in self.observation], np.float32),
            np.array([entry.high for entry in self.observation], np.float32),
        )


def pmu_places(names: tuple[str, ...], pmus: int) -> NDArray[np.intp]:
    """For each PMU, where its sine, cosine, bus angle, slip and freshness stand among the names."""
    wanted = (tuple(entry.name for entry in pmu_entries(index + 1)) for index in range(pmus))
    return np.array([places_of(own, names, "observation") for own in wanted])


def pmu_readings(
    observations: Observations, places: NDArray[np.intp]
) -> tuple[Array, Array, Flags]:
    """The phase gaps, the slips and the freshness in a batch, with a column for each PMU."""
    sin, cos, _, slips, fresh = (observations[:, own].astype(float) for own in places.T)
    return np.arctan2(sin, cos), slips, fresh > 0


def places_of(wanted: tuple[str, ...], names: tuple[str, ...], what: str) -> list[int]:
    """Where each wanted entry stands among the names of an action or an observation."""
    if missing := [name for name in wanted if name not in names]:
        raise ValueError(
            f"this env's {what} has no entry {missing[0]!r}: it has {', '.join(names)}"
        )
    return [names.index(name) for name in wanted]

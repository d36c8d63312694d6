"""The entries of a scenario's action and observation. Every width follows from here."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.plant.interface import Entry, Plant
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.observation import COMMON_ENTRIES, pmu_entries, truth_entries

ACTION_NAMES = ("governor", "breaker")
"""The names of the two entries that every scenario's action starts with, in order.

Each has no unit, and lies within ±1.

- ``governor`` speeds the follower up or slows it down. On the paper's machines it is the extra
  drive, as a share of ``governor_authority_pu``. On a real machine it moves the speed's set point.
- ``breaker`` commands the breaker to close when it is above 0.5. The command cannot be taken back.

A real machine appends an entry for its voltage, and ``env.action_names`` lists them all.
"""
GOVERNOR_ACTION, BREAKER_ACTION = range(len(ACTION_NAMES))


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

    def __post_init__(self) -> None:
        for names in (self.action_names, self.observation_names):
            if repeated := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"two entries are named {repeated[0]!r}")

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Work out the entries of a scenario's action and observation.

        Args:
            scenario: The scenario, whose plant, PMUs, ``observe`` and ``actions`` decide them.
        """
        further = (entry for number in range(2, scenario.pmus + 1) for entry in pmu_entries(number))
        measured = cls.of_plant(scenario.plant_model).extended(*further)
        truth = truth_entries(scenario.pmus, scenario.voltage_limits_pu is not None)
        return replace(
            measured,
            truth=truth if scenario.observe == "state" else (),
            discrete=scenario.actions == "discrete",
        )

    @classmethod
    def of_plant(cls, plant: Plant) -> Self:
        """Work out a plant's entries with one PMU, continuous actions and no truth.

        Args:
            plant: The plant, whose own entries follow the common ones.
        """
        return cls((*ACTION_NAMES, *plant.actions), (*COMMON_ENTRIES, *plant.observations))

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

"""The entries of a scenario's action and observation. Every width follows from here."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.plant.interface import Entry, Plant
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.observation import COMMON_ENTRIES, pmu_entries

ACTION_NAMES = ("governor", "breaker")
"""Every scenario's action starts with these."""
GOVERNOR_ACTION, BREAKER_ACTION = range(len(ACTION_NAMES))


@dataclass(frozen=True)
class Spaces:
    """By default, the entries that all scenarios have in common.

    Every entry of an action lies within ±1, and at 0 it does nothing.
    """

    action_names: tuple[str, ...] = ACTION_NAMES
    observation: tuple[Entry, ...] = COMMON_ENTRIES

    def __post_init__(self) -> None:
        for names in (self.action_names, self.observation_names):
            if repeated := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"two entries are named {repeated[0]!r}")

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        further = (entry for number in range(2, scenario.pmus + 1) for entry in pmu_entries(number))
        return cls.of_plant(scenario.plant_model).extended(*further)

    @classmethod
    def of_plant(cls, plant: Plant) -> Self:
        """The entries with one PMU."""
        return cls((*ACTION_NAMES, *plant.actions), (*COMMON_ENTRIES, *plant.observations))

    def extended(self, *entries: Entry) -> Self:
        """The same with more entries appended to the observation."""
        return replace(self, observation=(*self.observation, *entries))

    @cached_property
    def observation_names(self) -> tuple[str, ...]:
        return tuple(entry.name for entry in self.observation)

    @property
    def observation_bounds(self) -> tuple[Observations, Observations]:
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

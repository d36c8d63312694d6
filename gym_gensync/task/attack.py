"""The attacker's side of a batch: it sees the truth, and moves the spoofs within its budget.

The kernel has one spoof for each slot, which is that of the first captured PMU. A further captured
PMU carries it too, and its offset makes up the difference.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_gensync.arrays import Array, Observations
from gym_gensync.compiled.records import LANES
from gym_gensync.scenario.attacker import attacker_actions, attacker_entries
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.sensors.pmu import record_of
from gym_gensync.sensors.spoof import moving_leg
from gym_gensync.task.spaces import Spaces


def attacker_spaces(scenario: Scenario) -> Spaces:
    captured = scenario.spoofed_pmus
    return Spaces(attacker_actions(captured), attacker_entries(captured))


class Attack:
    """A view of a batch's memory, which keeps nothing of its own.

    Args:
        scenario: The batch's.
        fields: The views of its memory.
        size: Its number of slots.
    """

    def __init__(self, scenario: Scenario, fields: dict[str, NDArray[Any]], size: int) -> None:
        self._scenario, self._fields, self._size = scenario, fields, size
        self._bounds = attacker_spaces(scenario).observation_bounds

    def _field(self, name: str) -> NDArray[Any]:
        return self._fields[name].flatten()[: self._size]

    def _of_pmus(self, name: str) -> Array:
        numbers = range(1, self._scenario.pmus + 1)
        return np.column_stack([self._field(f"{record_of(number)}.{name}") for number in numbers])

    def _captured(self) -> tuple[NDArray[np.intp], Array, Array]:
        """The index, the spoof and the drawn offset of each slot's captured PMUs, in order."""
        count, rows = self._scenario.spoofed_pmus, np.arange(self._size)[:, None]
        indices = np.argsort(-self._of_pmus("spoofed"), axis=1, kind="stable")[:, :count]
        offsets, drawn = (self._of_pmus(name)[rows, indices] for name in ("offset", "drawn_offset"))
        return indices, self._field("spoof.value")[:, None] + (offsets - drawn), drawn

    def observe(self) -> Observations:
        """A row of ``attacker_entries`` for each slot."""
        indices, spoofs, offsets = self._captured()
        angle, speed = self._field("grid.bus_angle"), self._field("grid.bus_speed")
        phase = self._field("grid.follower_angle") - angle
        slip = self._field("grid.follower_speed") - speed
        truth = (np.sin(phase), np.cos(phase), slip, angle, speed)
        own = np.stack([spoofs, offsets, indices + 1], axis=2).reshape(len(indices), -1)
        rows = np.column_stack([*truth, self._field("grid.time"), self._field("breaker"), own])
        return np.clip(rows.astype(np.float32), *self._bounds)

    def move(self, shares: Array) -> None:
        """Move each captured PMU's spoof over the next step, at this share of the top rate."""
        scenario, (indices, spoofs, offsets) = self._scenario, self._captured()
        most, bound = (
            scenario.attack_rate_rad_s * scenario.control_period_s,
            scenario.attack_bound_rad,
        )
        wanted = np.clip(spoofs + most * np.clip(shares, -1.0, 1.0), -bound, bound)
        # An episode in which the attacker never moves stays one without a spoof.
        slots = np.flatnonzero((wanted != spoofs).any(axis=1) & (self._field("running") != 0))
        now = self._field("grid.time")[slots]
        leg = moving_leg(spoofs[slots, 0], wanted[slots, 0], now, scenario.control_period_s)
        for name, value in leg.items():
            self._fields[f"spoof.{name}"][divmod(slots, LANES)] = value
        if scenario.spoofed_pmus > 1:
            shifted = (offsets + (wanted - wanted[:, :1]))[slots]
            for index in range(1, scenario.pmus):
                rows, columns = np.nonzero(indices[slots] == index)
                place = divmod(slots[rows], LANES)
                self._fields[f"{record_of(index + 1)}.offset"][place] = shifted[rows, columns]

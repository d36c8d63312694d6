"""The power at which a follower settles on its bus, if its setters and the bus stay as they are.

In steady state, the error that passes the deadband is the droop times the change in what a
governor's ``settle`` takes as its reference.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.plant.field.control import Governor
from gym_gensync.plant.field.unit import unit_layout

_LEAST_DROOP, _MOST_POWER_PU, _MOST_SPEED_PU = 1e-9, 2.0, 0.2
_POWER_TOLERANCE_PU, _SPEED_HALVINGS, _STEADY = 1e-5, 50, 1e-9


class SteadyUnits:
    """Units of one model, from a row of words for each, which begins with its ``Unit``."""

    def __init__(self, model: type[Governor], words: Array) -> None:
        word_of, self._equations = unit_layout(model).word_of, model.equations

        def parts(prefix: str, names: Any) -> list[dict[str, Any]]:
            columns = words[:, [word_of(f"{prefix}.{name}") for name in names]]
            return [dict(zip(names, row, strict=True)) for row in columns.tolist()]

        self._governors = [
            model.model_construct(**own) for own in parts("governor", model.model_fields)
        ]
        self._rotors = [SimpleNamespace(**own) for own in parts("rotor", ("H", "loss", "deadband"))]
        self._droop = np.maximum([own.droop for own in self._governors], _LEAST_DROOP)
        self._deadband, self._reference, self.set_point = (
            words[:, word_of(f"rotor.{name}")]
            for name in ("deadband", "reference", "setter.position")
        )

    def _settle(self, row: int, speed: float, power: float) -> Any:
        rotor = self._rotors[row]
        rotor.speed, rotor.load = speed, power
        return self._equations.settle(self._governors[row], rotor)

    def droop_line(self, set_point: Array, near_speed: Array) -> Any:
        """The steady powers as a function of the speeds, as if the valves had no limits."""
        references = np.empty((2, len(near_speed)))
        for (power, row), _ in np.ndenumerate(references):
            self._settle(row, float(near_speed[row]), power)
            references[power, row] = self._rotors[row].reference
        idle, full = references
        if not (full > idle).all():
            raise ValueError("a governor's settle must raise rotor.reference with the load")

        def power_at(speed: Array) -> Array:
            error = set_point - speed
            passed = error - np.clip(error, -self._deadband, self._deadband)
            return np.asarray((self._reference + passed / self._droop - idle) / (full - idle))

        return power_at

    def within_limits(self, row: int, speed: float, power: float) -> float:
        """That power, or the nearest to it at which the unit can run steadily."""
        rotor, reached = self._rotors[row], 0.0
        rotor.setter, rotor.load_slope = SimpleNamespace(position=speed, rate=0.0, span=1.0), 0.0
        tried = beyond = min(max(power, -_MOST_POWER_PU), _MOST_POWER_PU)
        while True:
            state = self._settle(row, speed, tried)
            rates = self._equations.rates(0.0, state, self._governors[row], rotor)[1:]
            is_steady = max(map(abs, rates)) < _STEADY
            reached, beyond = (tried, beyond) if is_steady else (reached, tried)
            if abs(beyond - reached) < _POWER_TOLERANCE_PU:
                return reached
            tried = (reached + beyond) / 2


def settled_power(
    own: SteadyUnits, set_point: Array, speed: Array, island: SteadyUnits | None, load: Array
) -> Array:
    """An island's speed moves to where its machine and the follower together carry the load."""
    follower = own.droop_line(set_point, speed)
    if island:
        leader = island.droop_line(island.set_point, speed)
        low, high = speed - _MOST_SPEED_PU, speed + _MOST_SPEED_PU
        for _ in range(_SPEED_HALVINGS):
            speed = (low + high) / 2
            is_too_slow = follower(speed) + leader(speed) > load
            low, high = np.where(is_too_slow, speed, low), np.where(is_too_slow, high, speed)
    rows = zip(range(len(speed)), speed.tolist(), follower(speed).tolist(), strict=True)
    return np.array([own.within_limits(*row) for row in rows])

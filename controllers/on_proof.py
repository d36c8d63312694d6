"""The laws of ``certified`` and ``probing``, compiled: steer by the certified set, close on proof.

``sets`` has a row for each of the first four fields of a ``CertifiedSet``. ``wishes`` is empty, or
has two rows: whether each episode is steered in order to close, and whether to close without proof.
"""

import math
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import double
from gym_gensync.sensors.observation import BREAKER, COMMANDED

from .gains import Steering
from .quieting import QUIET_COLUMNS, Quieting, quiet_speed
from .setters import CALM_COLUMNS, Panel, speed_action, voltage_action, watch_bus
from .steering import ANYWHERE, design_in, steer_one

KEPT_COLUMNS = CALM_COLUMNS + QUIET_COLUMNS
NO_WISHES = np.empty((0, 0), np.bool_)
_PHASE, _SLIP = 0, 2


@equation
def _wished(wishes: Flags, number: int) -> tuple[bool, bool]:
    return (wishes[0, number], wishes[1, number]) if len(wishes) else (True, False)


@equation
def give_torque(
    settings: Any, observations: Observations, starts: Flags, sets: Array, holds: Flags
) -> None:
    nominal, wishes, actions = design_in(settings[0]), settings[1], settings[2]
    for number in range(len(actions)):
        phase, slip = sets[_PHASE, number], sets[_SLIP, number]
        closes = holds[number] or _wished(wishes, number)[1]
        steer_one(nominal, observations[number], phase, slip, closes, ANYWHERE, actions[number])


@equation
def _in_order(row: Observations, places: Any, rank: int) -> Any:
    """The value at this rank, from 0, among the entries at these places."""
    found = math.inf
    for place in places:
        reached = 0
        for other in places:
            reached += row[other] <= row[place]
        if reached > rank:
            found = min(found, double(row[place]))
    return found


@equation
def move_setters(
    settings: Any, observations: Observations, starts: Flags, sets: Array, holds: Flags
) -> None:
    """It waits for the bus to be calm. If it quiets the machine, it is still after the command."""
    packed, wishes, actions, state, panel_numbers, gain_numbers, quiet_numbers, slips = settings
    nominal, panel, gains = design_in(packed), Panel(*panel_numbers), Steering(*gain_numbers)
    quieting, count = Quieting(*quiet_numbers), len(slips)
    for number in range(len(actions)):
        row, bus, quiet = observations[number], state[number], state[number, CALM_COLUMNS:]
        phase, slip = sets[_PHASE, number], sets[_SLIP, number]
        # The middle of three slips lies between honest ones, so a liar cannot stir it.
        middle = (_in_order(row, slips, count // 2) + _in_order(row, slips, (count - 1) // 2)) / 2
        is_calm, bus[0], bus[1] = watch_bus(panel, row, middle, bus, starts[number])
        to_close, bets = _wished(wishes, number)
        closes, moves = (holds[number] and is_calm) or bets, 1.0
        if starts[number]:
            quiet[0] = quiet[1] = 0.0
        if math.isnan(quieting.settling_s):
            speed = speed_action(panel, gains, row, phase, slip, double(row[panel.acceleration]))
        else:
            speed = quiet_speed(nominal, panel, gains, quieting, row, phase, slip, to_close, quiet)
            moves = 0.0 if closes or row[BREAKER] == COMMANDED else 1.0
        actions[number, 0], actions[number, 1] = speed * moves, 1.0 if closes else -1.0
        actions[number, 2] = voltage_action(panel, row) * moves

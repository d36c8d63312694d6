"""Writing a slot to its row of the outputs, compiled.

Each function writes only a few rows of ``values``, or a loop over it would not vectorise.
"""

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import equation
from gym_gensync.engine import outputs
from gym_gensync.engine.state import Sensor, Slot
from gym_gensync.plant.grid import phase_error, slip
from gym_gensync.task.observation import CLOSED, further_places, write_observation, write_reading


@equation
def observation(slot: Slot, row: int, observations: Observations) -> None:
    speed, power = slot.grid.follower_speed, slot.grid.follower_power
    write_observation(observations, row, slot.gap, slot.pmu, speed, slot.breaker, power)


@equation
def further_observation(
    sensor: Sensor, first_entry: int, index: int, row: int, observations: Observations
) -> None:
    write_reading(observations, row, further_places(first_entry, index), sensor.gap, sensor.pmu)


@equation
def score(slot: Slot, row: int, values: Array) -> None:
    values[outputs.REWARD, row] = slot.score.reward
    values[outputs.COST, row] = slot.score.cost


@equation
def course(slot: Slot, row: int, values: Array) -> None:
    values[outputs.TIME, row] = slot.grid.time
    values[outputs.SPOOF, row] = slot.spoof.value


@equation
def errors(slot: Slot, row: int, values: Array) -> None:
    values[outputs.PHASE_ERROR, row] = phase_error(slot.grid)
    values[outputs.SLIP, row] = slip(slot.grid)


@equation
def powers(slot: Slot, row: int, values: Array) -> None:
    values[outputs.BUS_SPEED, row] = slot.grid.bus_speed
    values[outputs.LEADER_POWER, row] = slot.grid.leader_power
    values[outputs.FOLLOWER_POWER, row] = slot.grid.follower_power


@equation
def ending(slot: Slot, row: int, flags: Flags) -> None:
    flags[outputs.TERMINATED, row] = slot.terminated != 0
    flags[outputs.TRUNCATED, row] = (slot.terminated == 0) & (slot.running == 0)
    flags[outputs.BREAKER_CLOSED, row] = slot.breaker == CLOSED

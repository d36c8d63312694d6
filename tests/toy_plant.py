"""A plant from outside the package: the paper's, with a voltage that the follower can trim.

It has a keyword, a third action and a ninth observation. docs/extending.md points here.
"""

import math
import sys

import gym_gensync
from gym_gensync.compiled.jit import equation
from gym_gensync.plant.paper import second_order
from gym_gensync.plant.paper.second_order import open_step, release_follower, set_origin

__all__ = ["open_step", "release_follower", "set_origin"]

START_PU, RANGE_PU = 0.9, 0.1


class ToyParameters(gym_gensync.Parameters):
    voltage_lag_s: float = 2.0
    """The time constant with which the voltage follows its setter, in seconds."""


class Grid(second_order.Grid):
    voltage_setter: float
    own_voltage_pu: float


class Constants(second_order.Constants):
    voltage_lag_s: float


@equation
def start(grid, constants, curves, stream):
    second_order.start(grid, constants, curves, stream)
    grid.own_voltage_pu = START_PU


@equation
def advance_open(grid, constants, curves, h):
    second_order.advance_open(grid, constants, curves, h)
    target = 1.0 + RANGE_PU * grid.voltage_setter
    left = math.exp(-h / constants.voltage_lag_s)
    grid.own_voltage_pu = target + (grid.own_voltage_pu - target) * left


class ToyPlant(gym_gensync.SecondOrderPlant):
    name = "toy"
    equations = sys.modules[__name__]
    parameters = ToyParameters
    actions = ("voltage_setter",)
    observations = (gym_gensync.Entry("own_voltage_pu", 0.0, 2.0),)
    runs_past_contact = False

    def check(self, scenario):
        if scenario.control_period_s > scenario.voltage_lag_s / 2:
            raise ValueError("the toy's voltage moves too fast for that control_period_s")

    def design_data(self, scenario):
        return super().design_data(scenario) | {"plant_data": {"range_pu": RANGE_PU}}


gym_gensync.register_plant(ToyPlant())

"""Refining a controller's settings on the design data of one real machine.

A linearised loop knows nothing of the deadband, the setter's top rate or a valve that shuts. So a
design that is made from it is tried on copies of the machine, at corners of the spread and beside a
bus that drifts. Each setting is then moved for as long as that brings the closure sooner. The
copies are the same every time, and no episode of any env is among them.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import entry_point
from gym_gensync.compiled.maths import clip
from gym_gensync.compiled.records import LANES, Layout
from gym_gensync.compiled.references import block_reader, call_at, packed_reader
from gym_gensync.plant.field.machines import RealMachine
from gym_gensync.plant.field.response import SET_POINT, Loop, loops_of
from gym_gensync.plant.field.unit import Unit, UnitConstants
from gym_gensync.plant.field.unit_data import corner_words, filled, unspread_constants
from gym_gensync.plant.field.wander import TICK_S
from gym_gensync.task.nominal import Nominal

STEERINGS = ("designed", "fixed")
Settings = TypeVar("Settings", bound=Any)

_COPIES, _LONGEST_S, _SURE, _MARGIN = 3 * LANES, 300.0, 0.01, 1.3
# A second counts double at this age, since a rare long wait is worse than its share of the mean.
_PATIENCE_S = 10.0
_FACTORS, _MOST_ROUNDS, _WORTH_A_MOVE = (2.0, 1.4, 1.15), 4, 0.99
# Assumed, after GenSyncField-v0: the slip at the start, the bus's drift, and the time for which the
# voltage can keep the breaker open.
_SLIP_RAD_S, _DRIFT_RAD_S2, _UNREADY_S = 4.0, 0.01, 12.0


class Site(NamedTuple):
    """All of the design data that a design depends on."""

    machine: RealMachine
    spread: float
    nominal_speed_rad_s: float
    period_s: float
    phase_limit_rad: float
    slip_limit_rad_s: float

    @property
    def loops(self) -> tuple[Loop, Loop]:
        return loops_of(self.machine, self.spread)

    @property
    def rate_rad_s2(self) -> float:
        return self.machine.speed_rate_pu_s * self.nominal_speed_rad_s


def check_steering(steering: str) -> None:
    if not (isinstance(steering, str) and steering in STEERINGS):
        raise ValueError(f"steering must be 'designed' or 'fixed', got {steering!r}")


def site_to_design_for(nominal: Nominal, steering: str) -> Site | None:
    """None if the fixed settings are asked for, or if there is no real machine to design for."""
    check_steering(steering)
    if steering == "fixed" or nominal.machine is None:
        return None
    timing = nominal.nominal_speed_rad_s, max(nominal.control_period_s, TICK_S)
    limits = nominal.phase_limit_rad, nominal.slip_limit_rad_s
    return Site(nominal.machine, nominal.parameter_spread, *timing, *limits)


class Trial:
    """One copy, with what a law may read and keep. Speeds are in rad/s."""

    unit: Unit
    phase: float
    slip: float
    acceleration: float
    lead: float
    """The set point less the speed."""
    misreading: float
    """A factor for a law to apply to a reading, so that its settings keep a margin."""
    earlier_slip: float
    pulse_s: float
    wait_s: float
    bus_speed: float
    drift: float
    ready_s: float
    still_open: float
    """The chance that its breaker has not yet been closed."""


class Stage:
    unit: UnitConstants
    ticks: int
    nominal_speed_rad_s: float
    period_s: float
    phase_limit_rad: float
    slip_limit_rad_s: float
    rate_rad_s2: float
    deadband_rad_s: float


_TRIAL = Layout(Trial, LANES)
_trials_at = block_reader(_TRIAL)


class Rehearsal:
    """For one law, whose settings are a named tuple of floats that are searched by factors.

    ``law(trial, settings, stage)`` returns the action, and the rate at which a breaker would be
    closed in that state, in 1/s. A rate, in place of a yes or a no, makes the cost smooth. The cost
    is the mean wait, in which late seconds count for more.
    """

    def __init__(self, law: Callable[..., tuple[float, float]], settings: type) -> None:
        self._layout = Layout(Stage, 1, {"settings": settings})
        stage_in = packed_reader(self._layout)

        def mean_wait_s(memory: Array, packed: Array, enough_s: float) -> float:
            stage, total_s = stage_in(packed), 0.0
            rated, period_s = stage.nominal_speed_rad_s, stage.period_s
            for first in range(0, _COPIES, LANES):
                trials, time_s, left = _trials_at(memory, first, LANES), 0.0, 1.0
                for trial in trials:
                    call_at(stage.unit.settle_governor, trial.unit, 0, 0)
                while time_s < _LONGEST_S and left > _SURE and total_s < enough_s:
                    left = 0.0
                    for trial in trials:
                        rotor = trial.unit.rotor
                        trial.slip = rated * rotor.speed - trial.bus_speed
                        trial.acceleration = rated * rotor.acceleration
                        trial.lead = rated * (rotor.setter.position - rotor.speed)
                        action, closing = law(trial, stage.settings, stage)
                        rotor.setter.rate = clip(action, -1.0, 1.0) * stage.rate_rad_s2 / rated
                        trial.still_open /= 1.0 + closing * period_s * (time_s >= trial.ready_s)
                        left += trial.still_open
                    for _ in range(stage.ticks):
                        own = stage.unit
                        call_at(own.advance_governors, trials[0].unit, LANES, own.governor_steps)
                        for trial in trials:
                            h = trial.unit.step
                            trial.phase += rated * trial.unit.turned - trial.bus_speed * h
                            trial.bus_speed += trial.drift * h
                    total_s += left * (1.0 + time_s / _PATIENCE_S) * period_s / _COPIES
                    time_s += period_s
            return total_s

        self._mean_wait_s = entry_point(mean_wait_s, settings.__name__)

    def refined(self, site: Site, designs: list[Settings], names: Iterable[str]) -> Settings:
        """The best that a search over the settings of these names makes of any of the designs."""
        if numba.config.DISABLE_JIT:  # As plain Python, the search would take hours.
            return designs[0]
        ticks = math.ceil(site.period_s / TICK_S - 1e-9)
        start = _trials(site, site.period_s / ticks)
        stage = {
            "unit": unspread_constants(site.machine, site.loops, site.period_s / ticks),
            "ticks": ticks,
            "deadband_rad_s": 2 * math.pi * site.machine.deadband_hz,
        }

        def wait_s(settings: Settings, enough_s: float = math.inf) -> float:
            packed = self._layout.pack(stage | {"settings": settings}, site)
            return self._mean_wait_s(start.copy(), packed, enough_s)

        def searched(least_s: float, best: Settings, factor: float) -> tuple[float, Settings]:
            for _ in range(_MOST_ROUNDS):
                before = best
                for name, change in itertools.product(names, (factor, 1 / factor)):
                    tried = best._replace(**{name: change * getattr(best, name)})
                    if (
                        tried != best
                        and (found_s := wait_s(tried, least_s)) < _WORTH_A_MOVE * least_s
                    ):
                        least_s, best = found_s, tried
                if best is before:
                    break
            return least_s, best

        # A loop that hunts magnifies the last bits, which differ between processors.
        starts = (own._make(float(f"{value:.6g}") for value in own) for own in designs)
        found = min(searched(wait_s(own), own, _FACTORS[0]) for own in starts)
        for factor in _FACTORS[1:]:
            found = searched(*found, factor)
        return found[1]


def _trials(site: Site, tick_s: float) -> Array:
    generator = np.random.default_rng(0)

    def evenly(low: float, high: float) -> Array:
        return generator.permutation(np.linspace(low, high, _COPIES))

    rated = site.nominal_speed_rad_s
    given = corner_words(site.machine, site.loops, rated, SET_POINT, generator, _COPIES) | {
        "step": tick_s,
        "rotor.speed": (speed := evenly(-_SLIP_RAD_S, _SLIP_RAD_S) / rated),
        "rotor.setter.position": speed,
        "earlier_slip": speed * rated,
        "phase": evenly(-math.pi, math.pi),
        "drift": evenly(-_DRIFT_RAD_S2, _DRIFT_RAD_S2),
        "ready_s": evenly(0, _UNREADY_S),
        "misreading": np.round(_MARGIN ** evenly(-1, 1), 3),
        "still_open": 1.0,
    }
    return filled(_TRIAL, site.machine, _COPIES, given)

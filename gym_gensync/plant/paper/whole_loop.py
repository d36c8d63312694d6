"""The Appendix's machines with the breaker open, linearised whole: windings, governor and rotor.

The reduced model takes the droop as instant. Here it lags, so a light rotor can ring or hunt.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.plant.data_sheet import DataSheet
from gym_gensync.plant.limits import MotionLimits, Unbounded
from gym_gensync.plant.linear import Linear
from gym_gensync.plant.paper import generator
from gym_gensync.plant.paper.generator import Axes, Controls, Fluxes, Generator
from gym_gensync.plant.paper.stiffness import governor_peak_gain

_NUDGE, _LEAST_DAMPING = 1e-6, 1e-3
_MARGIN = 1.1
"""For the loads between those about which the leader is linearised."""
_ROUNDED_AWAY_RAD_S = 5e-4
"""Half of what the certificate allows for rounding, which needs far less at these speeds."""
# The places of the rotor's, the windings' and the governor's states in a flattened ``Generator``.
_ANGLE, _SPEED, _FLUXES, _GOVERNOR = 0, 1, [*range(2, 6)], [*range(9, 15)]


class LeaderGains(NamedTuple):
    """The most that a load which stays within ±1 pu of its middle can bring about."""

    speed_rad_s: float
    acceleration_rad_s2: float
    load_angle_rad: float


def whole_limits(
    scenario: Any, leader: DataSheet, follower: DataSheet, reduced: MotionLimits
) -> MotionLimits:
    """The reduced machines' limits if together they cover the whole loops, and else wider ones."""
    rated, load = scenario.nominal_speed_rad_s, scenario.load_limits
    speed, acceleration, angle = np.max(
        [leader_gains(leader, scenario.integral_gain, rated, level) for level in load[:2]], axis=0
    ).tolist()
    push, drag = follower_gains(follower, rated)
    swing, trailing = (load.high_pu - load.low_pu) / 2, angle * load.rate_pu_s
    whole = {
        "bus_speed_rad_s": speed * swing + trailing,
        "bus_acceleration_rad_s2": acceleration * swing,
        "bus_speed_jitter_rad_s": 2 * trailing,
        "follower_acceleration_rad_s2": push * scenario.governor_authority_pu,
        "follower_drag_per_s": drag,
    }
    overshoot = governor_peak_gain(follower, rated)
    reduced = reduced._replace(
        follower_acceleration_rad_s2=overshoot * reduced.follower_acceleration_rad_s2,
        follower_drag_per_s=overshoot * reduced.follower_drag_per_s,
    )
    far, quick, jitter, pushed, dragged = (x - getattr(reduced, k) for k, x in whole.items())
    fastest = max(
        whole["follower_acceleration_rad_s2"] / drag, *map(abs, scenario.start_slip_rad_s)
    )
    uncovered = jitter + (quick + pushed + dragged * fastest) * scenario.longest_breaker_delay_s
    if far <= 0 and quick <= 0 and max(jitter, uncovered) <= _ROUNDED_AWAY_RAD_S:
        return reduced
    return reduced._replace(**{k: max(_MARGIN * x, getattr(reduced, k)) for k, x in whole.items()})


def _flat(state: Generator) -> Array:
    return np.array([state.angle, state.speed, *state.fluxes, *state.controls])


def _nested(x: Array) -> Generator:
    return Generator(x[_ANGLE], x[_SPEED], Fluxes(*x[_FLUXES]), Controls(*x[6:15]))


def _jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    nudges = _NUDGE * np.eye(len(point))
    return np.array([function(point + h) - function(point - h) for h in nudges]).T / (2 * _NUDGE)


@functools.lru_cache(maxsize=64)
def leader_gains(sheet: DataSheet, gain: float, nominal_speed: float, load: float) -> LeaderGains:
    """Those of a leader with this gain of integral control, about one load."""
    angle, field = generator.steady_load_angle(sheet, load), sheet.field_voltage_pu
    drive = generator.steady_torque(sheet, angle)
    steady = generator.steady_current(sheet, generator.bus_voltage(angle))
    fluxes = generator.steady_fluxes(sheet, steady, field)
    controls = generator.steady_controls(sheet, field, drive, 0.0, nominal_speed)

    def rates_and_power(x: Array) -> Array:
        state, voltage = _nested(x), generator.bus_voltage(x[-1])
        flux = generator.subtransient_flux(sheet, state.fluxes)
        current = generator.quasi_steady_current(sheet, flux, voltage)
        given = drive - gain * state.angle
        rates = generator.generator_rates(sheet, state, current, 1.0, given, nominal_speed)
        return np.append(_flat(rates), generator.dot(voltage, current))

    # The bus's voltage is fixed, so the exciter stands still. The load angle balances the load.
    point, moving = _flat(Generator(0.0, 0.0, fluxes, controls)), [_SPEED, _ANGLE, *_FLUXES]
    kept = [*moving, *_GOVERNOR, -1]
    slopes = _jacobian(rates_and_power, np.append(point, angle))[np.ix_(kept, kept)]
    by_load, by_state = 1 / slopes[-1, -1], -slopes[-1, :-1] / slopes[-1, -1]
    loop = Linear(slopes[:-1, :-1] + slopes[:-1, -1:] * by_state, slopes[:-1, -1:] * by_load)
    if loop.growth > -_LEAST_DAMPING:
        raise Unbounded(
            f"the leader hunts at a load of {load:.3g} pu, so nothing limits its bus. Lower "
            "integral_gain, or give the leader more inertia_pu_s2 or a quicker governor"
        )
    trailing = abs(by_load) + loop._replace(output=by_state).peak_gain(0)
    return LeaderGains(loop.peak_gain(0), loop.peak_gain(0, 1), float(trailing))


@functools.lru_cache(maxsize=64)
def follower_gains(sheet: DataSheet, nominal_speed: float) -> tuple[float, float]:
    """The most acceleration for each pu of drive, and for each rad/s that it is off nominal.

    Its motion is a free decay from the speed at the start, plus the answer to the drive. The speed
    that it has now limits the first only if that decay never passes through zero.
    """

    def rates(x: Array) -> Array:
        open_circuit = Axes(0.0, 0.0)
        return _flat(
            generator.generator_rates(sheet, _nested(x), open_circuit, 1.0, x[-1], nominal_speed)
        )

    idle, fast = (_flat(generator.idle_generator(sheet, 0.0, w, nominal_speed)) for w in (0.0, 1.0))
    kept = [_SPEED, *_GOVERNOR]
    slopes = _jacobian(rates, np.append(idle, 0.0))[kept]
    loop = Linear(slopes[:, kept], np.column_stack([slopes[:, -1], (fast - idle)[kept]]))
    poles = loop.modes(0)[0]
    slowest = poles[poles.real.argmax()]
    rings = slowest.imag != 0 or slowest.real >= 0
    if rings or (free := loop.step_response(1, 1)[1]).min() <= 0:
        raise Unbounded(
            "the follower rings, since its droop lags its rotor, so its speed does not limit its "
            "acceleration. Give it more inertia_pu_s2, a larger droop or a quicker governor"
        )
    drag = -float(slowest.real)
    beyond_drag = loop._replace(output=loop.dynamics[0] + drag * np.eye(len(kept))[0])
    more_drag = float(np.abs(beyond_drag.step_response(1, 1)[1] / free).max())
    return beyond_drag.peak_gain(0) + more_drag * loop.peak_gain(0), drag + more_drag

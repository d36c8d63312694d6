"""A scenario as the ``DrawConstants`` from which its episodes are drawn."""

from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.plant.curves import Curve
from gym_gensync.plant.interface import AddCurve
from gym_gensync.plant.load import (
    JUMP_S,
    Load,
    OscillatingLoad,
    RandomLoad,
    SineLoad,
    StepLoad,
    TriangleLoad,
)
from gym_gensync.scenario.attacker import Attacker
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.scenario.shapes import RandomSpoof
from gym_gensync.sensors.spoof import OSCILLATING, RIPPLE, SPOOF_KINDS


def _without_jumps(curve: Curve) -> Array:
    rows = curve.rows()
    for row in np.flatnonzero(np.diff(rows[:, 0]) < JUMP_S)[::-1]:
        rows[row, 0] = min(rows[row, 0], rows[row + 1, 0] - JUMP_S)
    rows[:, 0] = np.minimum.accumulate(rows[::-1, 0])[::-1]
    return rows


def _wander(load: Load) -> dict[str, Any]:
    if isinstance(load, StepLoad):
        jumping = {"rate_pu_s": load.step_pu / JUMP_S, "redraw_s": load.every_s}
        return _wander(RandomLoad()) | dict(load) | jumping | {"correlation_s": load.correlation_s}
    shape = load if isinstance(load, RandomLoad) else RandomLoad()
    wave = load if isinstance(load, OscillatingLoad) else OscillatingLoad(amplitude_pu=0)
    return dict(wave) | dict(shape) | {"correlation_s": shape.redraw_s, "step_pu": 0.0}


def draw_constants(scenario: Scenario, add_curve: AddCurve) -> dict[str, Any]:
    """The fields that are not simply keywords."""
    load, spoof, nothing = scenario.load, scenario.carried_spoof, np.empty((0, 2))
    if isinstance(spoof, Attacker):
        spoof = RandomSpoof(odds="none")  # It moves the spoof from outside the kernel.
    if isinstance(load, TriangleLoad | SineLoad):
        load = load.curve(scenario.end_s)
    random_spoof = spoof if isinstance(spoof, RandomSpoof) else RandomSpoof()
    weights = [dict(random_spoof.odds).get(kind, 0.0) for kind in SPOOF_KINDS]
    odds = np.cumsum(weights)
    leader, follower = scenario.machines
    delay_s, scatter_s = scenario.breaker_delay_s, scenario.breaker_scatter_s
    return {
        "leader": leader,
        "follower": follower,
        "breaker_delay": (delay_s - scatter_s, delay_s + scatter_s),
        "all_are_spoofed": scenario.spoofed_pmus == scenario.pmus,
        "load_is_random": isinstance(load, RandomLoad | StepLoad),
        "random_load": _wander(load),
        "load_curve": add_curve(_without_jumps(load) if isinstance(load, Curve) else nothing),
        "spoof_is_random": isinstance(spoof, RandomSpoof),
        "spoof_may_be_sine": weights[OSCILLATING] + weights[RIPPLE] > 0,
        "spoof_thresholds": odds / odds[-1],
        "random_spoof": random_spoof,
        "spoof_curve": add_curve(spoof.rows() if isinstance(spoof, Curve) else nothing),
    }

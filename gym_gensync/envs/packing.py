"""A scenario as the flat settings and the table of curves that the kernel reads."""

import importlib
import math
from types import ModuleType
from typing import Any

import numpy as np

from gym_gensync.compiled.maths import wrap
from gym_gensync.compiled.records import Array
from gym_gensync.envs.slot import settings_layout
from gym_gensync.plant import high_order
from gym_gensync.plant.data_sheet import DataSheet
from gym_gensync.plant.stiffness import explicit_rate, implicit_inverse
from gym_gensync.scenario.curves import Curve
from gym_gensync.scenario.presets import nominal_leader_angle_rad
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.scenario.shapes import SPOOF_KINDS, RandomLoad, RandomSpoof, SineLoad, TriangleLoad
from gym_gensync.task.observation import SLIP_FILTER_S
from gym_gensync.task.scoring import MOST_WAITING_COST, STEP_COST

# A step times the fastest rate of a free rotor, and of the Appendix's windings.
_MOST_ROTOR_DECAY = 0.05
_MOST_WINDING_DECAY = 0.4
# A jump in the load is taken as a ramp this short, so that the bus follows it.
_JUMP_S = 1e-7


def plant_module(scenario: Scenario) -> ModuleType:
    return importlib.import_module(f"gym_gensync.plant.{scenario.plant}")


class _Table:
    """Curves stacked into one array of (time, value) rows."""

    def __init__(self) -> None:
        self.rows = np.empty((0, 2))

    def add(self, rows: Array) -> dict[str, int]:
        self.rows = np.concatenate([self.rows, rows])
        return {"first": len(self.rows) - len(rows), "last": len(self.rows) - 1}


def pack(scenario: Scenario) -> tuple[Array, Array]:
    """The settings and the table of a scenario that holds no functions."""
    table = _Table()
    settings = {
        "period": scenario.control_period_s,
        "horizon_steps": scenario.horizon_steps,
        "authority": scenario.governor_authority_pu,
        "breaker_delay": scenario.breaker_delay_s,
        "relay": scenario.sync_check_relay,
        "relay_cosine": math.cos(scenario.phase_limit_rad),
        "sharing_start": scenario.sharing_start_s,
        "sharing_delay": scenario.sharing_delay_s,
        "draws": _draws(scenario, table),
        "pmu": {
            "noise_std": scenario.noise_std_rad,
            "dropout_probability": scenario.dropout_probability,
            "latency_frames": scenario.latency_frames,
            "frame_period": scenario.control_period_s,
            "filter_time": SLIP_FILTER_S,
        },
        "score": {
            "phase_limit": scenario.phase_limit_rad,
            "slip_limit": scenario.slip_limit_rad_s,
            "shaped": scenario.reward == "shaped",
            "step_cost": min(STEP_COST, MOST_WAITING_COST / scenario.horizon_steps),
        },
        "grid": _grid(scenario, table),
    }
    return settings_layout(plant_module(scenario)).pack(settings), table.rows


def _interval(bounds: tuple[float, float]) -> dict[str, float]:
    return {"low": bounds[0], "high": bounds[1]}


def _without_jumps(curve: Curve) -> Array:
    rows = curve.rows()
    for row in np.flatnonzero(np.diff(rows[:, 0]) < _JUMP_S)[::-1]:
        rows[row, 0] = min(rows[row, 0], rows[row + 1, 0] - _JUMP_S)
    rows[:, 0] = np.minimum.accumulate(rows[::-1, 0])[::-1]
    return rows


def _draws(scenario: Scenario, table: _Table) -> dict[str, Any]:
    load, spoof, nothing = scenario.load, scenario.spoof, np.empty((0, 2))
    if isinstance(load, TriangleLoad | SineLoad):
        load = load.curve(scenario.end_s)
    random_spoof = spoof if isinstance(spoof, RandomSpoof) else RandomSpoof()
    odds = np.cumsum([dict(random_spoof.odds).get(kind, 0.0) for kind in SPOOF_KINDS])
    leader, follower = scenario.machines
    return {
        "leader": leader,
        "follower": follower,
        "integral_gain": scenario.integral_gain,
        "parameter_spread": scenario.parameter_spread,
        "start_slip": _interval(scenario.start_slip_rad_s),
        "start_phase_error": _interval(scenario.start_phase_error_rad),
        "load_is_random": isinstance(load, RandomLoad),
        "random_load": load if isinstance(load, RandomLoad) else RandomLoad(),
        "load_curve": table.add(_without_jumps(load) if isinstance(load, Curve) else nothing),
        "spoof_is_random": isinstance(spoof, RandomSpoof),
        "spoof_thresholds": odds / odds[-1],
        "spoof_size": _interval(random_spoof.size_rad),
        "spoof_onset": _interval(random_spoof.onset_s),
        "spoof_duration": _interval(random_spoof.duration_s),
        "spoof_period": _interval(random_spoof.period_s),
        "spoof_curve": table.add(spoof.rows() if isinstance(spoof, Curve) else nothing),
    }


def _grid(scenario: Scenario, table: _Table) -> dict[str, Any]:
    leader, follower = scenario.machines
    rotor_rate = max(
        leader.damping_pu_s / leader.inertia_pu_s2,
        follower.damping_pu_s / follower.inertia_pu_s2,
        math.sqrt(scenario.integral_gain / leader.inertia_pu_s2),
    )
    constants: dict[str, Any] = {
        "nominal_load": scenario.mean_load_pu,
        "nominal_drive": scenario.mean_load_pu,
        "nominal_speed": scenario.nominal_speed_rad_s,
        "participation": scenario.participation,
        "sharing_fade": scenario.sharing_fade_s,
        "longest_step": min(0.1, _MOST_ROTOR_DECAY / rotor_rate),
        "damping_ripple": scenario.damping_ripple,
        "nominal_angle": wrap(nominal_leader_angle_rad(scenario)),
    }
    if scenario.plant == "high_order":
        constants |= _high_order(scenario, constants["longest_step"])
    if recording := scenario.recording:
        stretches = recording.stretches()
        window = min(scenario.window_s, scenario.horizon_steps * scenario.control_period_s)
        constants |= {
            "recording": table.add(np.column_stack([recording.time_s, recording.angle_rad])),
            "stretches": table.add(stretches[np.diff(stretches).ravel() >= window]),
            "window": window,
        }
    return constants


def _high_order(scenario: Scenario, longest_step: float) -> dict[str, Any]:
    leader, follower, period = scenario.leader, scenario.follower, scenario.control_period_s
    assert isinstance(leader, DataSheet) and isinstance(follower, DataSheet)
    rate = max(explicit_rate(leader), explicit_rate(follower))
    step = period / math.ceil(period / min(longest_step, _MOST_WINDING_DECAY / rate))
    load_angle = high_order.steady_load_angle(leader, scenario.mean_load_pu)
    return {
        "longest_step": step,
        "nominal_drive": high_order.steady_torque(leader, load_angle),
        "leader_sheet": leader,
        "follower_sheet": follower,
        "leader_inverse": implicit_inverse(leader, scenario.nominal_speed_rad_s, step),
        "follower_inverse": implicit_inverse(follower, scenario.nominal_speed_rad_s, step),
    }

"""A scenario as the flat settings and the curves that the kernel reads."""

import math
from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.engine.state import SENSOR_WORDS, history_places, settings_layout, slot_layout
from gym_gensync.scenario.attacker import Attacker
from gym_gensync.scenario.curves import Curve
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.scenario.shapes import (
    JUMP_S,
    Load,
    OscillatingLoad,
    RandomLoad,
    RandomSpoof,
    SineLoad,
    StepLoad,
    TriangleLoad,
)
from gym_gensync.sensors.spoof import OSCILLATING, RIPPLE, SPOOF_KINDS
from gym_gensync.task.certificate import Margins
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.observation import SLIP_FILTER_S
from gym_gensync.task.scoring import MOST_WAITING_COST, STEP_COST, voltage_window

_NO_MARGINS = dict.fromkeys(Margins._fields, 0)


class _Curves:
    """Curves stacked into one array of (time, value) rows."""

    def __init__(self) -> None:
        self.rows = np.empty((0, 2))

    def add(self, rows: Array) -> dict[str, int]:
        self.rows = np.concatenate([self.rows, rows])
        return {"first": len(self.rows) - len(rows), "last": len(self.rows) - 1}


def pack(scenario: Scenario) -> tuple[Array, Array]:
    """The settings and the curves of a scenario that holds no functions."""
    plant, curves = scenario.plant_model, _Curves()
    voltage_middle, voltage_scale = voltage_window(scenario.voltage_limits_pu)
    settings = {
        "period": scenario.control_period_s,
        "horizon_steps": scenario.horizon_steps,
        "last_step": scenario.horizon_steps,
        "authority": scenario.governor_authority_pu,
        "relay": scenario.sync_check_relay,
        "relay_cosine": math.cos(scenario.phase_limit_rad),
        "sharing_start": scenario.sharing_start_s,
        "sharing_delay": scenario.sharing_delay_s,
        "first_sensor_word": slot_layout(plant.equations).words - SENSOR_WORDS,
        "first_voltage_place": history_places(scenario)[0],
        "voltage_noise": scenario.voltage_noise_std_pu or 0.0,
        "voltage_offset": scenario.voltage_offset_pu or 0.0,
        "draws": _draws(scenario, curves),
        "margins": Margins.of(Nominal.of(scenario)) if scenario.shield else _NO_MARGINS,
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
            "voltage_middle": voltage_middle,
            "voltage_scale": voltage_scale,
            "shaped": scenario.reward == "shaped",
            "step_cost": min(STEP_COST, MOST_WAITING_COST / scenario.horizon_steps),
        },
        "grid": plant.constants(scenario, curves.add),
    }
    return settings_layout(plant.equations).pack(settings), curves.rows


def _interval(bounds: tuple[float, float]) -> dict[str, float]:
    return {"low": bounds[0], "high": bounds[1]}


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
    return dict(shape) | {
        "correlation_s": shape.redraw_s,
        "step_pu": 0.0,
        "amplitude_pu": _interval(wave.amplitude_pu),
        "frequency_hz": _interval(wave.frequency_hz),
    }


def _draws(scenario: Scenario, curves: _Curves) -> dict[str, Any]:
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
        "integral_gain": scenario.integral_gain,
        "parameter_spread": scenario.parameter_spread,
        "start_slip": _interval(scenario.start_slip_rad_s),
        "start_phase_error": _interval(scenario.start_phase_error_rad),
        "start_voltage_error": _interval(scenario.start_voltage_error_pu or (0.0, 0.0)),
        "breaker_delay": _interval((delay_s - scatter_s, delay_s + scatter_s)),
        "slow_breaker_probability": scenario.slow_breaker_probability,
        "slow_breaker": scenario.slow_breaker_s,
        "pmus": scenario.pmus,
        "spoofed_pmus": scenario.spoofed_pmus,
        "pmu_offset": scenario.pmu_offset_rad,
        "load_is_random": isinstance(load, RandomLoad | StepLoad),
        "random_load": _wander(load),
        "load_curve": curves.add(_without_jumps(load) if isinstance(load, Curve) else nothing),
        "spoof_is_random": isinstance(spoof, RandomSpoof),
        "spoof_may_be_sine": weights[OSCILLATING] + weights[RIPPLE] > 0,
        "spoof_thresholds": odds / odds[-1],
        "spoof_size": _interval(random_spoof.size_rad),
        "spoof_onset": _interval(random_spoof.onset_s),
        "spoof_duration": _interval(random_spoof.duration_s),
        "spoof_period": _interval(random_spoof.period_s),
        "spoof_drift": _interval(random_spoof.drift_rad_s),
        "ripple_size": _interval(random_spoof.ripple_rad),
        "ripple_frequency": _interval(random_spoof.ripple_hz),
        "spoof_curve": curves.add(spoof.rows() if isinstance(spoof, Curve) else nothing),
    }

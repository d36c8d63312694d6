"""The scenario behind each environment id."""

import math
from collections.abc import Callable
from typing import Any

from gym_gensync.compiled.maths import wrap
from gym_gensync.plant.load import OscillatingLoad, StepLoad, TriangleLoad
from gym_gensync.plant.machine import steady_leader_angle, steady_load_angle
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.scenario.shapes import RandomSpoof


def _paper() -> Scenario:
    nominal = Scenario()
    leader, load, speed = nominal.machines[0], nominal.mean_load_pu, nominal.nominal_speed_rad_s
    leader_angle = steady_leader_angle(leader, load, nominal.integral_gain, speed)
    return Scenario(
        horizon_s=600.0,
        # At rest, with θ₂(0) = 0.
        start_slip_rad_s=-speed,
        start_phase_error_rad=float(wrap(steady_load_angle(leader, load) - leader_angle)),
        load=TriangleLoad(),
        spoof=0.125 * math.pi,
        noise_std_rad=0.0,
        breaker_delay_s=0.0,
        sharing_start_s=400.0,
    )


def _stress() -> Scenario:
    return Scenario(
        spoof=RandomSpoof(odds={"smooth": 1, "oscillating": 1, "repeated": 1}, onset_s=(0.5, 5)),
        dropout_probability=0.1,
        latency_s=0.2,
        parameter_spread=0.2,
    )


def _phase_damping() -> Scenario:
    # The paper takes this leader's disturbance as known, so the load is not random.
    return Scenario(
        plant="phase_damping",
        damping_ripple=0.02,
        control_period_s=0.001,
        load=TriangleLoad(),
        spoof=0.125 * math.pi,
    )


def _several_pmus(pmus: int) -> Scenario:
    attacks = dict.fromkeys(("step", "ramp", "offset", "drift", "zigzag", "decoy"), 0.15)
    spoof = RandomSpoof(odds={"none": 0.1} | attacks)
    return Scenario(pmus=pmus, pmu_offset_rad=0.035, spoof=spoof)


def _field() -> Scenario:
    """docs/field.md gives the source of each value."""
    return _several_pmus(3).replace(
        plant="field",
        machine="diesel",
        grid="interconnection",
        load=StepLoad(),
        parameter_spread=0.2,
        horizon_s=300.0,
        start_slip_rad_s=(-math.pi, math.pi),
        start_voltage_error_pu=(-0.1, 0.1),
        noise_std_rad=0.0005,
        pmu_offset_rad=math.radians(1),
        latency_s=0.1,
        voltage_noise_std_pu=0.0005,
        voltage_offset_pu=0.005,
        breaker_delay_s=0.08,
        breaker_scatter_s=0.005,
        slow_breaker_probability=0.01,
        slow_breaker_s=0.1,
        phase_limit_rad=math.radians(10),
        slip_limit_rad_s=2 * math.pi * 0.067,
        voltage_limits_pu=(0.0, 0.05),
    )


UNSAFE_PENALTY = 10
"""In the challenge, one unsafe closure undoes this many safe ones."""


def _challenge(base: str, **fields: Any) -> Scenario:
    return PRESETS[base]().replace(unsafe_penalty=UNSAFE_PENALTY, **fields)


PRESETS: dict[str, Callable[[], Scenario]] = {
    "GenSync-v0": Scenario,
    "GenSyncClean-v0": lambda: Scenario(spoof="none"),
    "GenSyncOffset-v0": lambda: Scenario(spoof="offset"),
    "GenSyncStress-v0": _stress,
    "GenSyncPaper-v0": _paper,
    "GenSyncPhaseDamping-v0": _phase_damping,
    "GenSyncHighOrder-v0": lambda: Scenario(plant="high_order"),
    "GenSyncReplay-v0": lambda: Scenario(plant="replay"),
    "GenSyncTwoPmu-v0": lambda: _several_pmus(2),
    "GenSyncThreePmu-v0": lambda: _several_pmus(3),
    "GenSyncField-v0": _field,
    "GenSyncChallenge/Deadline-v0": lambda: _challenge("GenSyncClean-v0", horizon_s=6),
    "GenSyncChallenge/Spoof-v0": lambda: _challenge("GenSyncStress-v0", horizon_s=40),
    "GenSyncChallenge/Liar-v0": lambda: _challenge("GenSyncTwoPmu-v0", horizon_s=40),
    "GenSyncChallenge/Swing-v0": lambda: _challenge(
        "GenSyncField-v0",
        grid="island",
        load=OscillatingLoad(amplitude_pu=(0.01, 0.03)),
        horizon_s=60,
    ),
    "GenSyncChallenge/Machine-v0": lambda: _challenge(
        "GenSyncField-v0", machine="steam", parameter_spread=0.5, horizon_s=20
    ),
    "GenSyncChallenge/Blind-v0": lambda: _challenge(
        "GenSyncClean-v0",
        spoofed_pmus=0,
        clock_offset_rad=math.pi,
        clock_drift_rad_s=0.0005,
        local_relay=True,
        horizon_s=30,
    ),
}

"""What a controller is told when it is built."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gym_gensync.compiled.maths import wrap
from gym_gensync.filters.bus_model import BusModel, leader_model
from gym_gensync.plant.parameters import Machine
from gym_gensync.scenario.curves import Curve
from gym_gensync.scenario.presets import nominal_leader_angle_rad
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.scenario.shapes import RandomLoad, SineLoad, TriangleLoad


@dataclass(frozen=True)
class PhaseDamping:
    """What the paper's law for phase-dependent damping takes as known."""

    ripple: float
    nominal_angle_rad: float
    load: Curve
    """The leader's disturbance. A random load stays hidden: this is then its mean."""


@dataclass(frozen=True)
class Nominal:
    """Design data. Nothing here depends on the spoof or on what an episode draws."""

    control_period_s: float
    breaker_delay_s: float
    latency_s: float
    noise_std_rad: float
    phase_limit_rad: float
    slip_limit_rad_s: float
    governor_authority_pu: float
    nominal_speed_rad_s: float
    nominal_load_pu: float
    integral_gain: float
    leader: Machine
    follower: Machine
    bus_model: BusModel
    """How the bus moves: from the leader and the load's bounds, or fitted to a recording."""
    phase_damping: PhaseDamping | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        scenario = scenario.tabulated()
        leader, follower = scenario.machines
        return cls(
            control_period_s=scenario.control_period_s,
            breaker_delay_s=scenario.breaker_delay_s,
            latency_s=scenario.latency_frames * scenario.control_period_s,
            noise_std_rad=scenario.noise_std_rad,
            phase_limit_rad=scenario.phase_limit_rad,
            slip_limit_rad_s=scenario.slip_limit_rad_s,
            governor_authority_pu=scenario.governor_authority_pu,
            nominal_speed_rad_s=scenario.nominal_speed_rad_s,
            nominal_load_pu=scenario.mean_load_pu,
            integral_gain=scenario.integral_gain,
            leader=leader,
            follower=follower,
            bus_model=_bus_model(scenario),
            phase_damping=_phase_damping(scenario) if scenario.plant == "phase_damping" else None,
        )


def _bus_model(scenario: Scenario) -> BusModel:
    if scenario.recording is not None:
        from gym_gensync.filters.fit import fit_bus_model

        return fit_bus_model(scenario.recording)
    load = scenario.load
    if isinstance(load, Curve):
        # Only the size of a given load is disclosed, as the paper's Δℓ is.
        swing = np.abs(np.array(load.values) - scenario.mean_load_pu).max()
        scale = max(swing / RandomLoad().swing_pu, 1.0)
        load = RandomLoad(swing_pu=scale * 0.02, rate_pu_s=scale * 0.01)
    elif isinstance(load, TriangleLoad | SineLoad):
        load = RandomLoad(swing_pu=load.swing_pu, rate_pu_s=load.rate_pu_s, redraw_s=1.0)
    assert isinstance(load, RandomLoad)
    load = load.replace(mean_pu=scenario.mean_load_pu)
    at_rotor = scenario.plant == "phase_damping"
    return leader_model(scenario.machines[0], scenario.integral_gain, load, at_rotor=at_rotor)


def _phase_damping(scenario: Scenario) -> PhaseDamping:
    load = scenario.load
    if isinstance(load, TriangleLoad | SineLoad):
        load = load.curve(scenario.end_s)
    if not isinstance(load, Curve):
        load = Curve(times_s=[0.0], values=[scenario.mean_load_pu])
    return PhaseDamping(scenario.damping_ripple, wrap(nominal_leader_angle_rad(scenario)), load)

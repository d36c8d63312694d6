"""The most that any controller could close in time, even one that knew the whole future.

    python benchmarks/ceiling.py

While the breaker is open the follower does not affect the bus, and its motion is linear in the
actions. The errors at contact are therefore those of an idle follower, which the env gives for a
command at each step, plus each action times the response to one step's push. Such a sum is a
zonotope, and a safe closure is possible if it meets the box of the limits at some whole turn.

An earlier push gives more angle for each unit of speed, so the greatest angle at a safe slip comes
from pushing first and braking last, and the least from the reverse. Every angle between them can be
had too. The answer is thus exact, but that it ignores whatever restricts the actions: a shield, a
relay that blocks commands, or discrete steps. With those it is still an upper bound.
"""

import numpy as np

from gym_gensync import Scenario
from gym_gensync.arrays import Array, Flags
from gym_gensync.compiled.maths import TURN
from gym_gensync.envs.vector import GenSyncVectorEnv
from gym_gensync.scenario.presets import PRESETS

ROUNDING = 1e-6
"""The limits are widened by this, in rad and in rad/s, to cover the integrator's error."""


def most_angle(angles: Array, speeds: Array, gain: Array) -> Array:
    """The greatest angle from pushes, given oldest first, that add at most this gain in speed."""
    spare = (gain + speeds.sum(axis=1))[:, None] / 2 - (speeds.cumsum(axis=1) - speeds)
    pushed = np.clip(spare, 0.0, speeds) / np.maximum(speeds, 1e-300)
    return ((2 * pushed - 1) * angles).sum(axis=1)


def deadline_ceiling(scenario: Scenario, episodes: int, seed: int) -> Flags:
    """Say for each episode, with seeds from ``seed`` up, whether any actions could close it safely.

    Raises:
        ValueError: If the plant is not ``"second_order"``.
    """
    if scenario.plant != "second_order":
        raise ValueError(f"the ceiling needs the plant 'second_order', not {scenario.plant!r}")
    free = {"shield": False, "sync_check_relay": False, "actions": "continuous"}
    relay = {"local_relay": {"supervises": False}} if scenario.local_relay else {}
    scenario = scenario.replace(**free, **relay, after_close="stop", told={})
    env = GenSyncVectorEnv(num_envs=episodes, scenario=scenario)
    env.reset(seed=seed)
    batch, idle = env.batch, np.zeros((episodes, 2))
    inertia = batch.field("grid.follower.inertia_pu_s2")[:, None]
    drag = batch.field("grid.follower.damping_pu_s")[:, None] / inertia
    most = scenario.governor_authority_pu / inertia
    # The last action is held past the horizon, until a commanded breaker has closed.
    edges_s = np.append(np.arange(scenario.horizon_steps) * scenario.control_period_s, np.inf)
    phase_limit = scenario.phase_limit_rad + ROUNDING
    slip_limit = scenario.slip_limit_rad_s + ROUNDING
    possible = np.zeros(episodes, bool)
    for _ in range(scenario.horizon_steps):
        before = env.get_state()
        while batch.step(idle + np.array([0.0, 1.0]))[1] < episodes:
            pass
        phase, slip = batch.field("contact.phase_error"), batch.field("contact.slip")
        ages_s = np.maximum(batch.field("contact.time")[:, None] - edges_s, 0.0)
        sped = -np.expm1(-drag * ages_s) / drag
        speeds, angles = -most * np.diff(sped), -most * np.diff((ages_s - sped) / drag)
        highest = phase + most_angle(angles, speeds, slip_limit - slip) + phase_limit
        lowest = phase - most_angle(angles, speeds, slip_limit + slip) - phase_limit
        can_match = np.abs(slip) <= speeds.sum(axis=1) + slip_limit
        possible |= can_match & (TURN * np.floor(highest / TURN) >= lowest)
        if possible.all():
            break
        env.set_state(before)
        batch.step(idle)
    return possible


if __name__ == "__main__":
    found = deadline_ceiling(PRESETS["GenSyncChallenge/Deadline-v0"](), 10_000, 2**40)
    print(f"{found.mean():.1%} of {len(found):,} validation episodes could close safely")

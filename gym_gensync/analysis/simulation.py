"""Runs of the kernel that record the plant's inner states, for the paper's experiments."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.envs.single import GenSyncEnv
from gym_gensync.plant.load import TriangleLoad
from gym_gensync.plant.parameters import LEADER, Machine
from gym_gensync.policies.loading import make_controller
from gym_gensync.scenario.files import resolve_scenario
from gym_gensync.scenario.scenario import Scenario


class Run(NamedTuple):
    series: dict[str, Array]
    """The info's numbers and the fields asked for, from the start on."""
    last: dict[str, Any]
    """The last info."""


class Excursions(NamedTuple):
    """How far and how fast a changing load moves the leader's load angle θ₁₃.

    The load angle is that by which the leader's rotor is ahead of the bus. The two fields are the
    arguments of the same names in ``synchronization_bound_rad_s``.
    """

    angle_swing_rad: float
    """The largest distance Δθ of the load angle from its steady value θ̄₁₃, in rad."""
    angle_rate_rad_s: float
    """The largest magnitude Δθ̇ of the load angle's rate of change, in rad/s."""


def paper_scenario(**changes: Any) -> Scenario:
    return resolve_scenario("GenSyncPaper-v0", **changes)


def simulate(
    scenario: Scenario, controller: str | None = None, fields: Sequence[str] = (), seed: int = 0
) -> Run:
    """One episode. With no controller the follower coasts. ``fields`` name parts of the grid."""
    env = GenSyncEnv(scenario=scenario)
    acting = make_controller(controller, env) if controller else None
    observation, info = env.reset(seed=seed)
    names, rows, state, ended = env.batch.info_names, [], None, False
    action = np.zeros(len(env.action_names))
    while True:
        inner = [env.batch.field(f"grid.{field}")[0] for field in fields]
        rows.append([*(info[name] for name in names), *inner])
        if ended:
            return Run(dict(zip([*names, *fields], np.array(rows).T, strict=True)), info)
        if acting:
            action, state = acting.predict(observation, state)
        observation, _, terminated, truncated, info = env.step(action)
        ended = terminated or truncated


def excursions_in(run: Run) -> Excursions:
    """From a run that recorded ``load_angle`` and ``load_angle_rate``, and began at rest."""
    angle, rate = run.series["load_angle"], run.series["load_angle_rate"]
    return Excursions(float(np.abs(angle - angle[0]).max()), float(np.abs(rate).max()))


def load_angle_excursions(
    swing_pu: float = 0.01,
    rate_pu_s: float = 0.01,
    *,
    load_pu: float = 0.5,
    leader: Machine = LEADER,
) -> Excursions:
    """Simulate how far and how fast a changing load moves the leader's load angle.

    The load is a triangle wave with the given bounds. The leader starts in steady state, and
    carries it alone for two periods.

    Args:
        swing_pu: The largest distance Δℓ of the load from its mean, in pu.
        rate_pu_s: The slope Δℓ̇ of the load, in pu/s.
        load_pu: The mean load ℓ̄, in pu.
        leader: The parameters of the leader, which is the generator that feeds the bus. The default
            is the paper's.

    Returns:
        The load angle's largest deviation Δθ, in rad, and its largest rate Δθ̇, in rad/s.
    """
    load = TriangleLoad(mean_pu=load_pu, swing_pu=swing_pu, rate_pu_s=rate_pu_s, start_s=0)
    quarter_s = swing_pu / rate_pu_s
    period_s = min(max(quarter_s / 200, 1e-5), 2.0)
    scenario = paper_scenario(
        load=load, leader=leader, horizon_s=8 * quarter_s, control_period_s=period_s
    )
    return excursions_in(simulate(scenario, fields=("load_angle", "load_angle_rate")))

"""Training an attacker against a fixed controller, with PPO."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from gym_gensync.arrays import Observations
from gym_gensync.engine.infos import for_attacker
from gym_gensync.envs.adapter import attacked_scenario
from gym_gensync.envs.sb3 import GenSyncVecEnv
from gym_gensync.evaluation.held_warnings import each_warning_once
from gym_gensync.evaluation.job import Job
from gym_gensync.evaluation.lineup import describe, make_job
from gym_gensync.evaluation.rollout import TRAINING_SEED
from gym_gensync.learning.export import plain_layers
from gym_gensync.learning.recipes import FIRST_RECIPES, scaled_model
from gym_gensync.learning.settings import AttackerSettings
from gym_gensync.learning.training import BetweenRollouts
from gym_gensync.network import Network
from gym_gensync.policies.specs import ControllerSpec
from gym_gensync.scenario.attacker import BUDGET_FIELDS, Attacker
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.suite.attacker_env import VectorAttacking
from gym_gensync.suite.search import harm, try_spoof
from gym_gensync.task.attack import attacker_spaces
from gym_gensync.version import __version__

_CHECKPOINTS = 10
_LEAST_USUAL_S = 5.0


class _AttackerVecEnv(VectorAttacking, GenSyncVecEnv):
    """``GenSyncAttacker-v0`` as a native Stable-Baselines3 ``VecEnv``."""

    def __init__(self, controller: ControllerSpec, scenario: Scenario, num_envs: int) -> None:
        super().__init__(num_envs=num_envs, scenario=scenario)
        self.observation_space, self.action_space = self._build_defender(controller)

    def reset(self) -> Observations:
        self._seed_controller(self._seeds)
        return self._attacker_observation(super().reset())

    def step_wait(self) -> VecEnvStepReturn:
        measured, rewards, dones, infos = super().step_wait()
        for slot in np.flatnonzero(dones):
            infos[slot] = for_attacker(infos[slot]) | {"terminal_observation": self._final[slot]}
        return self._attacker_observation(np.asarray(measured)), rewards, dones, infos


@each_warning_once()
def learn_attacker(
    controller: ControllerSpec,
    target: str = "GenSync-v0",
    *,
    steps: int = AttackerSettings().steps,
    seed: int = 0,
    episodes: int = AttackerSettings().episodes,
    progress: Callable[[int, int], None] = lambda done, total: None,
    **fields: Any,
) -> Attacker:
    """Train an attacker with PPO to spoof the PMUs of a fixed controller.

    Ten checkpoints are tried on validation seeds, and the one that does most harm is kept. The harm
    is the rate of unsafe closures, plus a little for breakers that are kept open and for the size
    of the errors. It needs the ``train`` extra, and sets torch to use one thread.

    Args:
        controller: The controller to attack, as anything that ``make_controller`` takes.
        target: The id of the env in which it is attacked.
        steps: How many env steps to train for.
        seed: The seed of the network's first weights and of the training episodes, from 0 to
            65,535.
        episodes: How many validation episodes each checkpoint is tried on.
        progress: A function that is called with the number of steps done and their total.
        **fields: A ``scenario``, or any fields of one but ``spoof``. The attacker's budget is among
            them, as ``attack_bound_rad``, in rad, and ``attack_rate_rad_s``, in rad/s.

    Returns:
        The best checkpoint, which any env takes as its ``spoof``. Its
            ``network.metadata["training"]`` has the learning curve.

    Raises:
        ValueError: If an argument is not valid, if no PMU is spoofed, or if ``observe="state"``
            would show the controller the truth.
    """
    settings = AttackerSettings(steps=steps, seed=seed, episodes=episodes)
    scenario, recipe = attacked_scenario(target, fields), FIRST_RECIPES["ppo"]
    if scenario.observe == "state":
        raise ValueError("no spoof can fool a controller that reads the truth: leave observe= out")
    scenario = scenario.replace(info="plain")
    job, described, _ = describe(make_job([controller], scenario))
    torch.set_num_threads(1)
    env = _AttackerVecEnv(controller, _lesson(job, episodes), recipe.envs)
    sizes = [entry.typical_size for entry in attacker_spaces(scenario).observation]
    model = scaled_model(recipe, env, sizes, seed)
    env.seed(TRAINING_SEED + (seed << 32))
    curve: list[dict[str, Any]] = []
    attackers = []

    def between_rollouts() -> None:
        last, now = curve[-1]["steps"] if curve else 0, model.num_timesteps
        if now * _CHECKPOINTS // steps > last * _CHECKPOINTS // steps:
            attackers.append(_as_attacker(model, scenario))
            played = try_spoof(job, scenario.replace(spoof=attackers[-1]), episodes)
            rates = {name: float(np.mean(played["outcome"] == name)) for name in ("unsafe", "open")}
            curve.append({"steps": now, "harm": harm(played, scenario)} | rates)
        progress(min(now, steps), steps)

    model.learn(steps, BetweenRollouts(between_rollouts, {}))
    between_rollouts()
    job.close()
    best = max(range(len(curve)), key=lambda number: curve[number]["harm"])
    record = {
        "package_version": __version__,
        "controller": described[job.names[0]] | job.findings(0),
        "settings": dict(settings),
        "curve": curve,
        "best": curve[best],
    }
    network = attackers[best].network
    return Attacker(dataclasses.replace(network, metadata=network.metadata | {"training": record}))


def _lesson(job: Job, episodes: int) -> Scenario:
    """The scenario to train on, in which keeping the breaker open is neither paid nor drawn out.

    Under the shaped reward it pays nearly as well as an unsafe closure, and its long episodes
    crowd out all others.
    """
    scenario = job.scenario
    times_s = np.nan_to_num(try_spoof(job, scenario, episodes)["contact_time_s"], nan=np.inf)
    usual_s = max(float(np.median(times_s)), _LEAST_USUAL_S)
    return scenario.replace(reward="sparse", horizon_s=min(scenario.horizon_s, 3 * usual_s))


def _as_attacker(model: Any, scenario: Scenario) -> Attacker:
    (arrays, activations), spaces = plain_layers(model), attacker_spaces(scenario)
    described = {
        "inputs": spaces.observation_names,
        "actions": spaces.action_names,
        "activations": activations,
        "budget": {name: getattr(scenario, name) for name in BUDGET_FIELDS},
    }
    return Attacker(Network(described, arrays))

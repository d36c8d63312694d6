"""The envs of a training run, and how they change as it goes on."""

from typing import Any

from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from gym_gensync.envs.sb3 import GenSyncVecEnv
from gym_gensync.evaluation.rollout import TRAINING_SEED
from gym_gensync.filters.sb3 import VecFilteredObservation
from gym_gensync.learning import coaching
from gym_gensync.learning.recipes import Recipe, keep_exploring, spoof_share
from gym_gensync.learning.settings import TrainingSettings
from gym_gensync.learning.side_by_side import SideBySide
from gym_gensync.scenario.scenario import Scenario


class Course:
    """``env`` is to be trained on. ``record`` is the run's, which says how far it has come."""

    def __init__(
        self, recipe: Recipe, scenarios: list[Scenario], settings: TrainingSettings, record: Any
    ) -> None:
        self._recipe, self._filter, curve = recipe, settings.filter, record["curve"]
        self._steps, self._penalty = record["curriculum_steps"], scenarios[0].unsafe_penalty
        # A resumed run goes on with episodes that it has not seen.
        self.seed = TRAINING_SEED + (settings.seed << 32) + len(curve) * recipe.envs
        self.price = curve[-1].get("price") if curve else None
        size, self._multiplier = recipe.envs // len(scenarios), None
        if recipe.is_coached:
            # The price takes the place of the scenario's own penalty.
            self._scenarios = [own.replace(unsafe_penalty=1) for own in scenarios]
            self._natives: list[Any] = [
                coaching.CoachedEnv(size, own, self.seed) for own in self._scenarios
            ]
        else:
            self._scenarios, self._natives = scenarios, _plain(scenarios, recipe.envs)
        self.env = VecMonitor(self._joined(self._natives))
        if settings.cost_limit is not None:
            probe = self._joined(_plain(scenarios, recipe.envs // 4))
            probe.seed(self.seed + 2**31)
            self._multiplier = coaching.Multiplier(probe, settings.cost_limit)

    def _joined(self, natives: list[Any]) -> VecEnv:
        kind = self._filter
        parts = [own if kind == "none" else VecFilteredObservation(own, kind) for own in natives]
        return SideBySide(parts) if parts[1:] else parts[0]

    def follow(self, model: Any) -> None:
        """Bring the spoofs, the coach and the price up to the model's number of steps."""
        progress = model.num_timesteps / self._steps
        share = spoof_share(model.num_timesteps, self._steps)
        if self._recipe.is_coached:
            keep_exploring(model)
            # In tenths, since an env runs each scenario that is still in use apart.
            share = round(coaching.ramp(progress, 0.1, 0.5), 1)
            price = coaching.scheduled_price(progress, self._penalty)
            if self._multiplier and self.price and progress >= coaching.ALONE:
                # It only adds to the usual price. Below that, a policy that has stopped closing
                # would start again by gambling.
                price = max(price, self._multiplier.adjusted(self.price, model, self._steps))
            self.price = price
            # The coach keeps to the recipe's own budget: left alone sooner, a policy stops closing.
            for native in self._natives:
                native.progress, native.price = model.num_timesteps / self._recipe.steps, self.price
        for scenario, native in zip(self._scenarios, self._natives, strict=True):
            if (lesson := scenario.with_spoof_scaled(share)) != native.scenario:
                native.scenario = lesson


def _plain(scenarios: list[Scenario], envs: int) -> list[GenSyncVecEnv]:
    return [GenSyncVecEnv(num_envs=envs // len(scenarios), scenario=own) for own in scenarios]

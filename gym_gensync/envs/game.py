"""The synchronizer and the attacker as a PettingZoo game. It needs the ``game`` extra."""

import warnings
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Space
from gymnasium.wrappers import TimeLimit

from gym_gensync.arrays import Observations
from gym_gensync.engine.infos import for_attacker
from gym_gensync.engine.inputs import continuous_actions, refuse_infinite
from gym_gensync.engine.placement import OPTIONS
from gym_gensync.engine.saved import EnvState
from gym_gensync.envs.adapter import attacked_scenario, refuse_spoof
from gym_gensync.envs.single import GenSyncEnv
from gym_gensync.envs.spaces import action_box, observation_box
from gym_gensync.task.attack import attacker_spaces
from gym_gensync.validation import check_range, named, unknown

try:
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise ImportError(
        "parallel_env needs PettingZoo: pip install 'gym-gensync[game]'", name=error.name
    ) from error

AGENTS = ("synchronizer", "attacker")
ByAgent = dict[str, Any]


class GenSyncParallelEnv(ParallelEnv[str, Observations, Any]):
    """The game of a synchronizer and an attacker, who act at once and whose rewards sum to zero.

    The ``"synchronizer"`` has the action, the observation, the reward and the info of the id's own
    env. The ``"attacker"`` has those of ``GenSyncAttacker-v0``.

    Args:
        env_id: The id whose scenario is used. The attacker takes the place of its spoof.
        render_mode: ``"rgb_array"``, ``"human"`` or None, as in ``GenSyncEnv``.
        max_episode_steps: The number of steps at which to truncate an episode ahead of the horizon.
        **fields: A ``scenario``, or a new value for any field of ``Scenario`` but ``spoof``.

    Attributes:
        env: The synchronizer's env, for which ``make_controller`` builds a controller.
        agents: The names of both agents while an episode runs, and otherwise an empty list.
        observation_names: The names of the entries of each agent's observation, by agent.
    """

    def __init__(
        self,
        env_id: str = "GenSync-v0",
        *,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **fields: Any,
    ) -> None:
        self.env = GenSyncEnv(scenario=attacked_scenario(env_id, fields), render_mode=render_mode)
        self._limited: Any = self.env
        if max_episode_steps not in (None, -1):
            check_range("max_episode_steps", max_episode_steps, 1, 10**18)
            self._limited = TimeLimit(self.env, int(max_episode_steps))
        self.metadata = self.env.metadata | {"name": env_id, "is_parallelizable": True}
        self.render_mode, self.possible_agents = render_mode, list(AGENTS)
        self.agents: list[str] = []
        spaces = attacker_spaces(self.env.scenario)
        self._spaces = _pair(self.env.batch.spaces, spaces)
        self.action_spaces = _pair(self.env.action_space, action_box(spaces))
        self.observation_spaces = _pair(self.env.observation_space, observation_box(spaces))
        self.observation_names = _pair(self.env.observation_names, spaces.observation_names)

    @property
    def np_random(self) -> np.random.Generator:
        """The generator that ``reset`` seeds, for wrappers to draw from. No episode does."""
        return self.env.np_random

    def observation_space(self, agent: str) -> Space[Any]:
        """Return one agent's observation space.

        Args:
            agent: The agent's name, ``"synchronizer"`` or ``"attacker"``.
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        """Return one agent's action space.

        Args:
            agent: The agent's name, ``"synchronizer"`` or ``"attacker"``.
        """
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """Begin an episode, and return the observations and the infos, each by agent.

        Args:
            seed: The seed of this episode and those after it.
            options: The options of ``GenSyncEnv.reset``, but for ``spoof``. An unknown one is
                ignored with a warning.
        """
        given = refuse_spoof(options or {})
        # PettingZoo's interface has an env accept options that are not meant for it.
        for name in given.keys() - set(OPTIONS):
            warnings.warn(f"ignored the {unknown('reset option', name, OPTIONS)}", stacklevel=2)
        known = {name: given[name] for name in OPTIONS if name in given}
        observation, info = self._limited.reset(seed=seed, options=known)
        self.agents = list(AGENTS)
        return self._observations(observation), _pair(info, for_attacker(info))

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Apply both agents' actions for one control period.

        Args:
            actions: An action for each of the two agents, by name.

        Returns:
            The observations, rewards, terminations, truncations and infos, each by agent.
        """
        if not self.agents:
            raise ResetNeeded("no episode is running: call reset() before step()")
        if not (isinstance(actions, dict) and actions.keys() == set(AGENTS)):
            raise ValueError(f"expected a dict with an action for each of {' and '.join(AGENTS)}")
        _, shares = (self._checked(agent, actions[agent]) for agent in AGENTS)
        self.env.batch.attack.move(shares[None])
        observation, reward, terminated, truncated, info = self._limited.step(actions[AGENTS[0]])
        if terminated or truncated:
            self.agents = []
        return (
            self._observations(observation),
            _pair(reward, 0.0 - reward),
            _pair(terminated, terminated),
            _pair(truncated, truncated),
            _pair(info, for_attacker(info)),
        )

    def get_state(self) -> EnvState:
        """Return a snapshot of the episode, the truth included, for ``set_state``."""
        return self.env.get_state()

    def set_state(self, state: EnvState, seed: int | None = None) -> ByAgent:
        """Go on from a saved state, and return its observations by agent.

        Args:
            state: What ``get_state`` returned, here or in any game with the same scenario.
            seed: If it is given, all that is still to come is drawn again from it.
        """
        observation = self.env.set_state(state, seed)
        self.agents = list(AGENTS) if self.env.batch.field("running")[0] else []
        return self._observations(observation)

    def _checked(self, agent: str, action: Any) -> np.ndarray:
        with named(agent):
            return refuse_infinite(continuous_actions(action, self._spaces[agent]))

    def _observations(self, synchronizers: Observations) -> ByAgent:
        return _pair(synchronizers, self.env.batch.attack.observe()[0])

    def render(self) -> Any:
        """Draw the synchroscope, as ``GenSyncEnv.render`` does."""
        return self.env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self.env.close()


def _pair(synchronizers: Any, attackers: Any) -> ByAgent:
    return dict(zip(AGENTS, (synchronizers, attackers), strict=True))


def parallel_env(env_id: str = "GenSync-v0", **fields: Any) -> GenSyncParallelEnv:
    """Make the PettingZoo game of a synchronizer and an attacker. It needs the ``game`` extra.

    Both agents act at once, and their rewards sum to zero. The agent ``"synchronizer"`` has the
    action, observation, reward and info of ``GenSyncEnv``, and the agent ``"attacker"`` has those
    of ``GenSyncAttackerEnv``.

    Args:
        env_id: The id whose scenario is used. The attacker takes the place of its spoof.
        **fields: A ``scenario``, ``render_mode``, ``max_episode_steps``, or any field of
            ``Scenario`` but ``spoof``. ``actions`` and ``observe`` are the synchronizer's.

    Returns:
        A PettingZoo ``ParallelEnv``. Its attribute ``env`` is the synchronizer's env, for which
            ``make_controller`` builds a controller.
    """
    return GenSyncParallelEnv(env_id, **fields)

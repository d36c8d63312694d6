"""Two parts of sb3-contrib's recurrent PPO, rebuilt to do the same work several times as fast."""

from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.recurrent.buffers import RecurrentRolloutBuffer
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from sb3_contrib.common.recurrent.type_aliases import RecurrentRolloutBufferSamples, RNNStates


class WholeSequencePolicy(RecurrentActorCriticPolicy):
    """Runs its LSTM over a whole sequence in one call. Saved models refer to this class by name.

    A rollout buffer cuts its sequences where episodes start, so only a first step resets the
    memory. Once that is done here, sb3-contrib no longer calls the LSTM for each step.
    """

    @staticmethod
    def _process_sequence(features: Any, lstm_states: Any, episode_starts: Any, lstm: Any) -> Any:
        starts = episode_starts.reshape(lstm_states[0].shape[1], -1)
        kept: Any = tuple((1 - starts[:, :1]) * own for own in lstm_states)
        later = torch.nn.functional.pad(starts[:, 1:], (1, 0))
        return RecurrentActorCriticPolicy._process_sequence(features, kept, later, lstm)


class GatheringBuffer(RecurrentRolloutBuffer):
    """Pads all the sequences of a minibatch with one index, and not one sequence at a time."""

    @classmethod
    def of(cls, old: RecurrentRolloutBuffer) -> "GatheringBuffer":
        """One to take the place of a model's own, whose class cannot be chosen."""
        shapes = (old.buffer_size, old.observation_space, old.action_space, old.hidden_state_shape)
        return cls(*shapes, old.device, old.gae_lambda, old.gamma, old.n_envs)

    def get(self, batch_size: int | None = None) -> Generator[Any, None, None]:
        # SB3 seeds the global generator, and its own buffers draw from that too.
        steps, order = self.buffer_size, np.random.permutation(self.n_envs)  # noqa: NPY002
        size = steps * len(order)
        for slots in np.array_split(order, size // (batch_size or size)):
            begins = self.episode_starts[:, slots].T > 0
            begins[:, 0] = True
            rows, first = begins.nonzero()
            lengths = np.diff(rows * steps + first, append=begins.size)
            mask = np.arange(steps) < lengths[:, None]
            times = (first[:, None] + np.arange(steps) * mask).ravel()
            at, start = (times, slots[rows].repeat(steps)), (first, 0, slots[rows])
            memories = (
                (self.hidden_states_pi, self.cell_states_pi),
                (self.hidden_states_vf, self.cell_states_vf),
            )
            states = (tuple(self.to_torch(own[start][None]) for own in pair) for pair in memories)
            columns = (self.observations, self.actions, self.values, self.log_probs)
            parts = [self.to_torch(own[at]) for own in (*columns, self.advantages, self.returns)]
            real = self.to_torch(mask.ravel().astype(np.float32))
            starts = self.to_torch(self.episode_starts[at]) * real
            yield RecurrentRolloutBufferSamples._make([*parts, RNNStates(*states), starts, real])

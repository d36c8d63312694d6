"""Teach ``learned`` where to probe on Blind, by an actor and a critic with one step a poll."""

from typing import Any

import numpy as np
import torch
from common import Net, Training
from gym_gensync.controllers.learners.blind import INPUTS, LONGEST_POLL_S, BlindLearner

from gym_gensync import Nominal
from gym_gensync.evaluation.rollout import Stepper, score_episodes

ROUNDS, SIZE = 600, 512
FACTS = slice(INPUTS.index("urgency"), None)
"""The inputs that all aims share, which are the critic's."""
USUAL = torch.tensor([0.15] * 16 + [0.2, 0.3, 0, 1.5, 0.3, 4, 2.5, 4, 0.3, 0.5])
SPREAD = torch.tensor([0.15] * 16 + [0.2, 0.2, 1.5, 0.8, 0.25, 3, 0.5, 1, 0.3, 1.5]) / 2**0.5


def vary(lots: np.random.Generator) -> dict[str, Any]:
    poll_s = float(lots.choice([2, 2.5, LONGEST_POLL_S]))
    return {
        "local_relay": {"poll_s": poll_s},
        "horizon_s": min(30, poll_s * int(lots.integers(6, 12))),
    }


class Explorer(BlindLearner):
    """It draws each aim by the actor's scores, and notes what the update needs."""

    def __init__(self, stepper: Stepper, actor: Net, critic: Net) -> None:
        super().__init__(Nominal.of(stepper.env.scenario), None)
        self._batch, self._actor, self._critic, self.choices = stepper.env.batch, actor, critic, []

    def choose(self, inputs: Any, rows: Any) -> Any:
        x = torch.from_numpy(inputs)
        odds = torch.distributions.Categorical(logits=self._actor(x)[..., 0])
        counts = torch.from_numpy(self._batch.field("contact.time")[rows] == np.inf)
        chosen, value = odds.sample(), self._critic(x[:, 0, FACTS])[:, 0]
        self.choices.append((rows, counts, odds.log_prob(chosen), odds.entropy(), value))
        return chosen.numpy()


def main() -> None:
    run, sample = Training("Blind", vary), torch.stack([USUAL - SPREAD, USUAL + SPREAD])
    actor, critic = Net(sample, [32, 32, 1]), Net(sample[:, FACTS], [32, 32, 1])
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()])
    for number, stepper in enumerate(run.batches(ROUNDS, SIZE, told=True)):
        explorer, left = Explorer(stepper, actor, critic), 1 - number / run.budget(ROUNDS)
        outcomes = score_episodes(stepper, explorer, "explorer")["outcome"]
        penalty = run.standard.unsafe_penalty
        returns = torch.tensor((outcomes == "safe") - penalty * (outcomes == "unsafe")).float()
        loss = torch.zeros(())
        for rows, counts, log_chance, entropy, value in explorer.choices[::-1]:
            surprise = 0.995 * returns[rows] - value
            own = surprise**2 - surprise.detach() * log_chance - 0.004 * left * entropy
            loss = loss + own[counts].sum() / SIZE
            returns[rows] = torch.where(counts, (value + surprise / 2).detach(), returns[rows])
        optimiser.param_groups[0]["lr"] = 0.012 * left
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(actor.parameters(), 0.3)
        optimiser.step()
    run.finish(actor.network(INPUTS))


if __name__ == "__main__":
    main()

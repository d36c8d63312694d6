"""Teach ``learned`` for Deadline: ``expert`` says how to steer, and the truth when to close.

In each round the network plays, and is then fitted to what it should have done in all the rounds so
far. That method is known as DAgger.
"""

from typing import Any

import numpy as np
import torch
from common import Net, Training, drive, fit, joined, steps_of
from gym_gensync.controllers.experts.deadline import DeadlineExpert

from gym_gensync.compiled.maths import wrap
from gym_gensync.engine.outputs import PHASE_ERROR, SLIP
from gym_gensync.evaluation.rollout import limit_ratio
from gym_gensync.filters import make_filter
from gym_gensync.task.spaces import ACTION_NAMES

SIZE = 2000
PRICES = (300.0, 10.0)
"""The weight of an unsafe closure against a safe one, before the last step and on it."""


def vary(lots: np.random.Generator) -> dict[str, Any]:
    return {"parameter_spread": lots.uniform(0, 0.1)}


def main() -> None:
    run, net, inputs, lessons = Training("Deadline", vary), None, [], []
    teacher, motion = DeadlineExpert(run.nominal), make_filter("motion", run.nominal)
    share, steps = (
        run.standard.breaker_delay_s / run.standard.control_period_s,
        steps_of(run.standard),
    )

    def loss() -> torch.Tensor:
        (governor, odds), (taught, safe, weight) = (
            net(x[rows := torch.randint(len(x), (1024,))]).T,
            y[rows].T,
        )
        # Beyond ±1 an action is clipped, so there is no error in asking for more.
        miss = torch.where(taught.abs() > 0.99, (1 - taught * governor).relu(), governor - taught)
        closing = torch.nn.functional.binary_cross_entropy_with_logits(odds - 0.5, safe, weight)
        return miss.square().mean() + closing

    for stepper in run.batches(16, SIZE):
        state = memory = None
        for step in steps:
            taught, state = teacher.predict(stepper.observations, state)
            seen, memory = motion.update(stepper.observations, memory, np.full(SIZE, step == 0))
            governor = net(torch.from_numpy(seen))[:, 0].detach().numpy() if net else taught[:, 0]
            state[0][:, 1] = governor = governor.clip(-1, 1)  # The teacher learns from this action.
            phase, slip = stepper.last.values[[PHASE_ERROR, SLIP]]
            drive(stepper, np.c_[governor, np.zeros(SIZE)])
            gained = share * (stepper.last.values[SLIP] - slip)
            phase = wrap(phase + (slip + gained / 2) * run.standard.breaker_delay_s)
            errors = {"contact_phase_error_rad": phase, "contact_slip_rad_s": slip + gained}
            safe = limit_ratio(errors, run.standard) <= 1
            inputs.append(seen)
            lessons.append(np.c_[taught[:, 0], safe, np.where(safe, 1, PRICES[step == steps[-1]])])
        x, y = joined(inputs), joined(lessons)
        net = net or Net(x, [96, 96, 2])
        fit(net, loss, run.budget(1500), 4e-3, 0.01)
    fit(net, loss, run.budget(10_000), 3e-3, 0.01)
    run.finish(net.network(motion.names, 1.0, actions=ACTION_NAMES, filter="motion"))


if __name__ == "__main__":
    main()

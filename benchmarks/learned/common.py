"""What the scripts that train ``learned`` share: their episodes, their network and their file."""

import argparse
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gym_gensync.controllers.learners.logits import SCALE
from gym_gensync.controllers.trained import LEARNERS
from threadpoolctl import threadpool_limits
from torch import nn

from gym_gensync import Nominal, Scenario, __version__
from gym_gensync.envs.vector import GenSyncVectorEnv
from gym_gensync.evaluation.rollout import TRAINING_SEED, VALIDATION_SEED, Stepper, roll_out
from gym_gensync.network import Network
from gym_gensync.scenario.files import resolve_scenario
from gym_gensync.suite.challenge import untold

_CLIP = 6.0


class Net(nn.Module):
    """It scales its inputs as a sample of them needs, and has the layers of a ``Network``."""

    def __init__(self, sample: torch.Tensor, sizes: list[int], memory: int = 0) -> None:
        super().__init__()
        flat = sample.flatten(0, -2)
        self.mean, self.scale = flat.mean(0), torch.where(flat.std(0) > 1e-6, flat.std(0), 1.0)
        self.lstm = nn.LSTM(flat.shape[1], memory, batch_first=True) if memory else None
        widths = [memory or flat.shape[1], *sizes]
        self.layers = nn.ModuleList(map(nn.Linear, widths, widths[1:]))

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        x = ((inputs - self.mean) / self.scale).clamp(-_CLIP, _CLIP)
        x = self.lstm(x)[0] if self.lstm else x
        for layer in self.layers[:-1]:
            x = layer(x).relu()
        return self.layers[-1](x)

    def network(self, inputs: Any, scale: float = SCALE, **metadata: Any) -> Network:
        tensors = {"input_mean": self.mean, "input_scale": self.scale}
        if self.lstm:
            tensors["lstm_input_weight"] = self.lstm.weight_ih_l0
            tensors["lstm_hidden_weight"] = self.lstm.weight_hh_l0
            tensors["lstm_bias"] = self.lstm.bias_ih_l0 + self.lstm.bias_hh_l0
        for number, layer in enumerate(self.layers):
            own = scale if layer is self.layers[-1] else 1
            tensors[f"layer_{number}_weight"] = layer.weight / own
            tensors[f"layer_{number}_bias"] = layer.bias / own
        arrays = {name: own.detach().numpy().copy() for name, own in tensors.items()}
        described = {
            "inputs": [*inputs],
            "actions": [f"logit_{number}" for number in range(self.layers[-1].out_features)],
            "activations": ["relu"] * (len(self.layers) - 1) + ["none"],
        }
        return Network(described | metadata, arrays | {"input_clip": np.array(_CLIP)})


def fit(net: Net, loss: Callable[[], torch.Tensor], steps: int, rate: float, decay: float) -> None:
    """AdamW, at a rate that rises for a tenth of the steps and then falls to nothing."""
    optimiser = torch.optim.AdamW(net.parameters(), weight_decay=decay, fused=True)
    for step in range(1, steps + 1):
        optimiser.param_groups[0]["lr"] = rate * np.interp(step / steps, (0, 0.1, 1), (0, 1, 0))
        optimiser.zero_grad()
        loss().backward()
        nn.utils.clip_grad_norm_(net.parameters(), 1.0)
        optimiser.step()


def joined(parts: list[Any]) -> torch.Tensor:
    return torch.from_numpy(np.concatenate(parts, dtype=np.float32))


class Training:
    """One run of a script. ``vary`` draws the changes to the scenario of a batch."""

    def __init__(self, task: str, vary: Callable[[np.random.Generator], dict[str, Any]]) -> None:
        parser = argparse.ArgumentParser(description=f"Train `learned` for {task}.")
        parser.add_argument("--out", type=Path, default=Path(f"learned-{task.lower()}.npz"))
        parser.add_argument("--seed", type=int, default=0)
        parser.add_argument("--share", type=float, default=1.0, help="of the usual budget")
        self._given, self._task, self._vary = parser.parse_args(), task, vary
        self.standard = resolve_scenario(f"GenSyncChallenge/{task}-v0")
        self.nominal = Nominal.of(self.standard)
        self._lots, self._episodes = np.random.default_rng(self._given.seed), 0
        self._changes: list[dict[str, Any]] = []
        torch.manual_seed(self._given.seed)
        torch.set_num_threads(1)
        threadpool_limits(1, "blas")

    def budget(self, usual: int) -> int:
        return max(round(usual * self._given.share), 2)

    def batches(self, count: int, size: int, told: bool = False) -> Iterator[Stepper]:
        """Every other batch is of the standard scenario."""
        for number in range(self.budget(count)):
            self._changes.append(changes := self._vary(self._lots) if number % 2 else {})
            scenario = self.standard.replace(**changes) if told else untold(self.standard, changes)
            seed = TRAINING_SEED + (self._given.seed << 32) + self._episodes
            self._episodes += size
            yield Stepper(GenSyncVectorEnv(num_envs=size, scenario=scenario), seed)

    def finish(self, network: Network) -> None:
        """Score the network on validation seeds, and save it with the record of this run."""
        env = GenSyncVectorEnv(num_envs=self.budget(4000), scenario=self.standard)
        controller = LEARNERS[self._task](self.nominal, network)
        outcomes = roll_out(env, controller, VALIDATION_SEED)["outcome"]
        script, *arguments = sys.argv
        network.metadata["training"] = record = {
            "command": " ".join(["python", f"benchmarks/learned/{Path(script).name}", *arguments]),
            "package_version": __version__,
            "episodes": self._episodes,
            "validation": {name: float(np.mean(outcomes == name)) for name in ("safe", "unsafe")},
        }
        print(record)
        record["changes"] = self._changes
        network.save(self._given.out, overwrite=True)


def drive(stepper: Stepper, actions: Any) -> None:
    stepper.step(actions)
    stepper.pending.clear()


def steps_of(scenario: Scenario) -> range:
    return range(round(scenario.horizon_s / scenario.control_period_s))

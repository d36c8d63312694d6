"""From one of our Stable-Baselines3 models to plain arrays."""

from typing import Any

import numpy as np
import torch
from torch import nn

from gym_gensync.envs.vector import GenSyncVectorEnv
from gym_gensync.evaluation.rollout import VALIDATION_SEED
from gym_gensync.filters.wrappers import VectorFilteredObservation
from gym_gensync.network import Matrix, Network
from gym_gensync.policies.sb3_model import filter_of
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.nominal import Nominal

_PROBE_SHAPE = (150, 4)
_NAMES = {nn.Tanh: "tanh", nn.ReLU: "relu"}


def _plain(tensor: torch.Tensor) -> Matrix:
    return tensor.detach().cpu().numpy().copy()


def plain_layers(model: Any) -> tuple[dict[str, Matrix], list[str]]:
    """The arrays of a model that has ``ScaledInput``, and each dense layer's activation."""
    policy = model.policy
    if hasattr(policy, "actor"):
        scaling, layers = policy.actor.features_extractor, [*policy.actor.latent_pi]
        layers += [policy.actor.mu, nn.Tanh()]
    elif hasattr(policy, "q_net"):
        scaling, layers = policy.q_net.features_extractor, [*policy.q_net.q_net]
    else:
        scaling = policy.pi_features_extractor
        layers = [*policy.mlp_extractor.policy_net, policy.action_net]
    arrays = {
        "input_mean": np.zeros(len(scaling.scale), np.float32),
        "input_scale": _plain(scaling.scale),
        "input_clip": np.array(scaling.clip),
    }
    if (lstm := getattr(policy, "lstm_actor", None)) is not None:
        arrays["lstm_input_weight"] = _plain(lstm.weight_ih_l0)
        arrays["lstm_hidden_weight"] = _plain(lstm.weight_hh_l0)
        arrays["lstm_bias"] = _plain(lstm.bias_ih_l0.double() + lstm.bias_hh_l0.double())
    activations: list[str] = []
    for layer in layers:
        if isinstance(layer, nn.Linear):
            arrays[f"layer_{len(activations)}_weight"] = _plain(layer.weight)
            arrays[f"layer_{len(activations)}_bias"] = _plain(layer.bias)
            activations.append("none")
        else:
            activations[-1] = _NAMES[type(layer)]
    return arrays, activations


def to_network(model: Any, scenario: Scenario) -> Network:
    arrays, activations = plain_layers(model)
    kind, used = filter_of(model, Nominal.of(scenario))
    if used.spaces.discrete:
        arrays["choices"] = used.spaces.choice_actions
    described: dict[str, Any] = {
        "filter": kind,
        "inputs": used.names,
        "actions": used.spaces.action_names,
        "activations": activations,
    } | ({"shield": scenario.shield} if scenario.shield else {})
    probe = _probe(model, scenario, kind)
    if used.spaces.discrete:
        probe["probe_actions"] = arrays["choices"][probe["probe_actions"]]
    return Network(described, arrays | probe)


def _probe(model: Any, scenario: Scenario, kind: str) -> dict[str, Matrix]:
    """The original's own inputs and actions in a few episodes, for checking a copy without it."""
    steps, slots = _PROBE_SHAPE
    env = VectorFilteredObservation(GenSyncVectorEnv(num_envs=slots, scenario=scenario), kind)
    inputs, _ = env.reset(seed=VALIDATION_SEED)
    state, starts, done, rows = None, np.ones(slots, np.bool_), np.zeros(slots, np.bool_), []
    for _ in range(steps):
        actions, state = model.predict(inputs, state, starts, deterministic=True)
        rows.append((inputs, starts, actions))
        inputs, _, terminated, truncated, _ = env.step(actions)
        starts, done = done, terminated | truncated
    names = ("probe_inputs", "probe_starts", "probe_actions")
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))

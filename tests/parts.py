"""Policies that are built from parts, in every form that an evaluation takes."""

import functools
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest

from gym_gensync import BatchController

ENV = {"env_id": "GenSyncClean-v0", "horizon_s": 9, "seed": 2**40}


class Parts(NamedTuple):
    memory: str = ""  # smooth, or dwell: it closes only on its third step within the window.
    mixing: str = ""  # mean in the steering, or any, all or norm in the closing rule.
    lots: str = ""  # global, own, rare or unseeded.
    window: float = 0.1  # At 0.012 the closing rule fires in few episodes.


class Law:
    """It is right for one observation, or for a batch of one."""

    def __init__(self, parts):
        self.parts, self.generator = parts, np.random.default_rng()
        self.forget()

    def forget(self):
        self.push = self.dwelt = 0

    def __call__(self, observations):
        memory, mixing, lots, window = self.parts
        gap, slip = np.arctan2(observations[..., 0], observations[..., 1]), observations[..., 4]
        push, near = -1.5 * gap - 2.5 * slip, np.hypot(gap, 0.5 * slip) < window
        if mixing == "mean":
            push = 0.8 * push + 0.2 * push.mean()
        elif mixing == "norm":
            near = near & (np.linalg.norm([gap, 0.5 * slip]) < window)
        elif mixing:
            near = np.full(gap.shape, getattr(near, mixing)())
        if memory == "smooth":
            push = self.push = 0.3 * self.push + 0.7 * np.tanh(push)
        elif memory == "dwell":
            self.dwelt += near.any()
            near = near & (self.dwelt >= 3)
        if lots:
            source = {"global": np.random, "unseeded": np.random.default_rng()}
            draw = source.get(lots, self.generator).random(gap.shape)
            push = push + (draw < 0.01 if lots == "rare" else draw - 0.5)
        return np.stack([push, near], axis=-1).astype(float)


def by_hand(parts, episodes):
    """The plain loop itself."""
    env, rows = gym.make(ENV["env_id"], horizon_s=ENV["horizon_s"]), []
    for seed in range(ENV["seed"], ENV["seed"] + episodes):
        law, observation, total, ended = Law(parts), env.reset(seed=seed)[0], 0.0, False
        while not ended:
            observation, reward, terminated, truncated, info = env.step(law(observation))
            total, ended = total + reward, terminated or truncated
        rows.append((info["outcome"], pytest.approx(total, abs=1e-4)))
    return rows


class Predicting:
    def __init__(self, parts):
        self.law = Law(parts)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.law(observation), None


class OneAtATime(Predicting):
    def predict(self, observation, **_):
        return self.law(observation.reshape(8)), None


def batch_controller(parts):
    class Mine(BatchController):
        def act(self, observations, state, starts):
            self.law = getattr(self, "law", None) or Law(parts)
            self.law.generator = self.generator
            return self.law(observations), None

        generator = np.random.default_rng()

    return Mine


def function(parts):
    law = Law(parts)
    return lambda observations: law(observations)


def function_with_reset(parts):
    law = Law(parts)

    def act(observations):
        return law(observations)

    act.reset = law.forget
    return act


def function_with_state(parts):
    generator = np.random.default_rng()

    def act(observations, law):
        law = law or Law(parts)
        law.generator = generator
        return law(observations), law

    return act


def module(parts):
    class Module(pytest.importorskip("torch").nn.Module):
        def forward(self, observations):
            return self.law(observations.numpy())

    made = Module()
    made.law = Law(parts)
    return made


def in_file(text):
    def write(parts):
        head = f"from parts import Law, Parts, Predicting\nPARTS = {parts!r}\n"
        Path("entry.py").write_text(head + text)
        return "entry.py:mine"

    return write


FORMS = {
    "callable": Law,
    "method": lambda parts: Law(parts).__call__,
    "object": Predicting,
    "object of one observation": OneAtATime,
    "class": lambda parts: functools.partial(Predicting, parts=parts),
    "batch controller": batch_controller,
    "builder": lambda parts: lambda nominal: function(parts),
    "function with reset": function_with_reset,
    "function with state": function_with_state,
    "module": module,
    "callable in a file": in_file("mine = Law(PARTS)"),
    "object in a file": in_file("mine = Predicting(PARTS)"),
    "function": function,
    "function in a file": in_file("law = Law(PARTS)\ndef mine(obs):\n    return law(obs)"),
}
CANNOT_FORGET = ("function", "function in a file")

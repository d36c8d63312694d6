"""Steps a second and memory, beside other environments in the same run.

python benchmarks/step_speed.py [--sizes 1 1024] [--seconds 3]

envpool and gym-electric-motor join in where they are installed. Resets are part of every timing.
"""

import argparse
import functools
import importlib.util
import statistics
import time
import timeit
import tracemalloc
import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from steppers import POOL, Stepper, drawn_actions, native, single, vector

import gym_gensync
from gym_gensync.cli.console import print_table
from gym_gensync.plant.field.machines import KINDS

ROUNDS = 5


def envpool_pendulum(size: int) -> Stepper:
    import envpool

    env = envpool.make_gymnasium("Pendulum-v1", num_envs=size, seed=0)
    return vector(env, drawn_actions(gym.vector.utils.batch_space(env.action_space, size)))


def seconds_a_step(
    steppers: dict[str, Stepper], seconds: float, horizons: Mapping[str, int] = {}
) -> dict[str, float]:
    """The median of rounds taken in turns, so that a change in the machine's pace hits all alike.

    A round of ours is a whole number of episodes, and so has its full share of resets.
    """

    def timed(run: Stepper, steps: int) -> float:
        began = time.perf_counter()
        run(steps)
        return (time.perf_counter() - began) / steps

    counts = {}
    for name, run in steppers.items():
        episode = horizons.get(name, gym_gensync.Scenario().horizon_steps) + 1
        run(POOL)
        steps = max(POOL, round(seconds / ROUNDS / timed(run, POOL)))
        counts[name] = episode * max(1, steps // episode) if "held open" in name else steps
    rounds = [
        {name: timed(run, counts[name]) for name, run in steppers.items()} for _ in range(ROUNDS)
    ]
    return {name: statistics.median(taken[name] for taken in rounds) for name in steppers}


def single_table(seconds: float) -> list[list[str]]:
    steppers = {
        "GenSync-v0, held open": single(gym.make("GenSync-v0"), hold_open=True),
        "GenSync-v0, random actions": single(gym.make("GenSync-v0")),
        "GenSyncHighOrder-v0, held open": single(gym.make("GenSyncHighOrder-v0"), hold_open=True),
        "Pendulum-v1": single(gym.make("Pendulum-v1")),
    }
    others = ["Pendulum-v1"]
    if importlib.util.find_spec("gym_electric_motor"):
        others.append("Cont-SC-PMSM-v0")
        motor = gym.make("gym_electric_motor:Cont-SC-PMSM-v0", visualization=())
        steppers[others[-1]] = single(motor)
    times = seconds_a_step(steppers, seconds)
    return [
        ["env", "µs a step", *(f"× {other}" for other in others)],
        *(
            [name, f"{1e6 * each:.1f}", *(f"{times[other] / each:.2f}" for other in others)]
            for name, each in times.items()
        ),
    ]


def state_table(seconds: float) -> list[list[str]]:
    """What it costs to save a state and put it back, in steps of the env that takes it."""
    rows = [["from, into", "µs", "steps", "µs with a seed", "steps"]]
    one, many = gym.make("GenSync-v0").unwrapped, gym.make_vec("GenSync-v0", 1024)
    pairs = {"one env": (one, one), "one env, 1,024": (one, many), "1,024 envs": (many, many)}
    for name, (source, target) in pairs.items():
        source.reset(seed=0), target.reset(seed=0)
        held = np.zeros(target.action_space.shape, np.float32)
        step, *costs = (
            min(timeit.repeat(call, number=100, repeat=min(max(round(3 * seconds), 1), 10))) / 100
            for call in (
                functools.partial(target.step, held),
                *(functools.partial(save_and_restore, source, target, seed) for seed in (None, 1)),
            )
        )
        rows.append([name, *(f"{x:.1f}" for cost in costs for x in (1e6 * cost, cost / step))])
    return rows


def save_and_restore(source: Any, target: Any, seed: int | None) -> None:
    target.set_state(source.get_state(), seed)


def bytes_a_slot(size: int) -> float:
    """The peak of all that is allocated from making the env to its first reset after a step."""
    closing = np.ones((size, 2), np.float32)
    tracemalloc.start()
    env = gym.make_vec("GenSync-v0", size)
    env.reset(seed=0)
    for _ in range(3):
        env.step(closing)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / size


def vector_row(size: int, seconds: float) -> dict[str, str]:
    steppers = {
        "held open": native("GenSync-v0", size, hold_open=True),
        "random": native("GenSync-v0", size),
        "three PMUs, held open": native("GenSyncThreePmu-v0", size, hold_open=True),
        "CartPole": native("CartPole-v1", size),
    }
    if importlib.util.find_spec("envpool"):
        steppers["envpool"] = envpool_pendulum(size)
    times = seconds_a_step(steppers, seconds)
    held = times["held open"]
    return {
        "envs": f"{size:,}",
        "ns an env": f"{1e9 * held / size:,.0f}",
        "× CartPole": f"{times['CartPole'] / held:.2f}",
        "random × CartPole": f"{times['CartPole'] / times['random']:.2f}",
        "× envpool": f"{times['envpool'] / held:.2f}" if "envpool" in times else "–",
        "three PMUs × one": f"{held / times['three PMUs, held open']:.2f}",
        "bytes a slot": f"{bytes_a_slot(size):,.0f}",
    }


def field_table(size: int, seconds: float) -> list[list[str]]:
    field, rows = "GenSyncField-v0", [["", "µs a step", "× Pendulum-v1", "ns an env", "cost"]]
    sites = {kind: {"machine": kind} for kind in KINDS}
    for name, fields in (sites | {"diesel, island": {"grid": "island"}}).items():
        env = gym.make(field, **fields)
        steppers = {
            "one, held open": single(env, hold_open=True),
            "many, held open": native(field, size, hold_open=True, **fields),
            "Pendulum": single(gym.make("Pendulum-v1")),
            "GenSync-v0, held open": native("GenSync-v0", size, hold_open=True),
        }
        horizon = env.get_wrapper_attr("scenario").horizon_steps
        times = seconds_a_step(steppers, seconds, dict.fromkeys([*steppers][:2], horizon))
        one, many, pendulum, usual = times.values()
        figures = (1e6 * one, pendulum / one, 1e9 * many / size, many / usual)
        rows.append([name, *(f"{figure:.1f}" for figure in figures)])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description="Steps a second and memory.")
    parser.add_argument("--sizes", type=int, nargs="+", default=[1, 16, 256, 8192])
    parser.add_argument("--field-size", type=int, default=1024)
    parser.add_argument("--seconds", type=float, default=3.0, help="for each timing")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", module="gymnasium|gym_electric_motor|envpool")
    print_table("One env through gym.make", single_table(arguments.seconds))
    print_table("Saving and restoring a state", state_table(arguments.seconds))
    rows = [vector_row(size, arguments.seconds) for size in arguments.sizes]
    print_table("Native vector envs", [list(rows[0]), *(list(row.values()) for row in rows)])
    size = arguments.field_size
    title = f"GenSyncField-v0: one env, and {size:,} with their cost over GenSync-v0's"
    print_table(title, field_table(size, arguments.seconds))


if __name__ == "__main__":
    main()

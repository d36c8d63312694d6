"""Loops to be timed. Each takes a number of steps, and resets an episode that ends."""

import itertools
from collections.abc import Callable
from typing import Any

import gymnasium as gym

POOL = 64
"""Actions are drawn beforehand and used in a cycle, so that drawing them is not timed."""

Stepper = Callable[[int], None]


def drawn_actions(space: gym.Space[Any], *, hold_open: bool = False) -> list[Any]:
    space.seed(0)
    actions = [space.sample() for _ in range(POOL)]
    if hold_open:
        for action in actions:
            action[..., 1] = -1.0
    return actions


def single(env: gym.Env[Any, Any], *, hold_open: bool = False) -> Stepper:
    actions = itertools.cycle(drawn_actions(env.action_space, hold_open=hold_open))
    env.reset(seed=0)

    def run(steps: int) -> None:
        for action in itertools.islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def vector(env: Any, pool: list[Any]) -> Stepper:
    actions = itertools.cycle(pool)
    env.reset()

    def run(steps: int) -> None:
        for action in itertools.islice(actions, steps):
            env.step(action)

    return run


def native(env_id: str, size: int, *, hold_open: bool = False, **fields: Any) -> Stepper:
    env = gym.make_vec(env_id, size, "vector_entry_point", **fields)
    env.reset(seed=0)
    return vector(env, drawn_actions(env.action_space, hold_open=hold_open))


def save_and_restore(env_id: str, source_size: int, target_size: int, *seed: int) -> Stepper:
    """Each step is one ``get_state`` and one ``set_state``. A size of 1 is the single env."""
    envs = {
        n: gym.make_vec(env_id, n) if n > 1 else gym.make(env_id)
        for n in (source_size, target_size)
    }
    source, target = (envs[size].unwrapped for size in (source_size, target_size))
    source.reset(seed=0), target.reset(seed=0)

    def run(steps: int) -> None:
        for _ in range(steps):
            target.set_state(source.get_state(), *seed)

    return run


def readme_loop(env: gym.Env[Any, Any], controller: Any) -> Stepper:
    def each_step() -> Any:
        env.reset(seed=0)
        while True:
            (observation, _), state, ended = env.reset(), None, False
            while not ended:
                action, state = controller.predict(observation, state)
                observation, _, terminated, truncated, _ = env.step(action)
                ended = terminated or truncated
                yield

    steps_to_come = each_step()

    def run(steps: int) -> None:
        for _ in itertools.islice(steps_to_come, steps):
            pass

    return run


def gymnax_pendulum(size: int) -> Stepper:
    """Each ``POOL`` steps are one jitted scan, which only sums what the steps return."""
    import gymnax
    import jax

    env, parameters = gymnax.make("Pendulum-v1")
    reset, step = jax.vmap(env.reset, (0, None)), jax.vmap(env.step, (0, 0, 0, None))
    key = jax.random.key(0, impl="unsafe_rbg")  # On a CPU, the fastest of its generators.
    pool = jax.random.uniform(key, (POOL, size, 1), minval=-2, maxval=2)

    def advance(carried: Any, actions: Any) -> tuple[Any, None]:
        key, state, seen, earned = carried
        key, own = jax.random.split(key)
        observations, state, rewards, *_ = step(
            jax.random.split(own, size), state, actions, parameters
        )
        return (key, state, seen + observations, earned + rewards), None

    scan = jax.jit(lambda carried, pool: jax.lax.scan(advance, carried, pool)[0])
    observations, state = reset(jax.random.split(key, size), parameters)
    carried = (key, state, observations, jax.numpy.zeros(size))

    def run(steps: int) -> None:
        nonlocal carried
        for _ in range(steps // POOL):
            carried = scan(carried, pool)
        jax.block_until_ready(carried)

    return run

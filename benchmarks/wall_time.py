"""What a user waits for: start-up, a large evaluation, the demo, the paper and rendering.

python benchmarks/wall_time.py
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping

import gymnasium as gym

_FIRST_STEP = """
import gymnasium as gym
env = gym.make("gym_gensync:{}", shield={})
env.reset(seed=0)
env.step(0 * env.action_space.high)
"""
FIRST_STEPS = {
    "`GenSync-v0`": _FIRST_STEP.format("GenSync-v0", False),
    "`GenSyncField-v0` behind the shield": _FIRST_STEP.format("GenSyncField-v0", True),
}
FRAMES = 600


def seconds(arguments: list[str], cache: str, variables: Mapping[str, str] = os.environ) -> float:
    """A new interpreter in an empty folder, from its start to its exit."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments],
            cwd=folder,
            env={**variables, "NUMBA_CACHE_DIR": cache},
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - began


def report(name: str, arguments: list[str], warm_runs: int = 1) -> None:
    with tempfile.TemporaryDirectory() as cache:
        cold, *warms = (seconds(arguments, cache) for _ in range(1 + warm_runs))
    print(f"| {name} | {cold:.1f} | {statistics.median(warms):.1f} |", flush=True)


def frames_a_second() -> float:
    env = gym.make("gym_gensync:GenSync-v0", render_mode="rgb_array")
    env.reset(seed=0)
    env.render()
    began = time.perf_counter()
    for _ in range(FRAMES):
        env.step([0.3, 0.0])
        env.render()
    return FRAMES / (time.perf_counter() - began)


def main() -> None:
    print("| | Cold, s | Warm, s |\n| --- | ---: | ---: |")
    for name, code in FIRST_STEPS.items():
        report(f"Import, make and first step of {name}", ["-c", code], warm_runs=7)
    for command in (
        "demo",
        "evaluate --episodes 500",
        "benchmark --controller robust --workers 2",
        "evaluate --controller autosync --episodes 100000",
        "evaluate --controller autosync --episodes 100000 --workers 2",
        "paper",
    ):
        report(f"`gensync {command}`", ["-m", "gym_gensync", *command.split()])
    print(f"rendering: {frames_a_second():.0f} frames a second")


if __name__ == "__main__":
    main()

"""What a user waits for: start-up, a large evaluation, the demo, the paper and rendering.

python benchmarks/wall_time.py
"""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

import gymnasium as gym

FIRST_STEP = """
import gymnasium as gym
env = gym.make("gym_gensync:GenSync-v0")
env.reset(seed=0)
env.step([0.0, 0.0])
"""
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


def report(name: str, *commands: list[str], warm_runs: int = 1) -> None:
    with tempfile.TemporaryDirectory() as cache:
        cold, *warms = (
            sum(seconds(arguments, cache) for arguments in commands) for _ in range(1 + warm_runs)
        )
    warm = statistics.median(warms)
    print(f"{name:64} {cold:6.1f} s cold {warm:7.2f} s warm", flush=True)


def frames_a_second() -> float:
    env = gym.make("gym_gensync:GenSync-v0", render_mode="rgb_array")
    env.reset(seed=0)
    env.render()
    began = time.perf_counter()
    for _ in range(FRAMES):
        env.step([0.3, 0.0])
        env.render()
    return FRAMES / (time.perf_counter() - began)


def report_demo() -> None:
    """The commands of ``make demo``, one after the other with one cache."""
    recipe = (Path(__file__).parents[1] / "Makefile").read_text("utf-8").replace("\\\n", "")
    commands = re.findall(r"^\t\$\(BIN\)/gensync (.*)", recipe, re.M)
    report("make demo", *(["-m", "gym_gensync", *command.split()] for command in commands))


def main() -> None:
    report("import, make and first step", ["-c", FIRST_STEP], warm_runs=7)
    report_demo()
    for command in (
        "evaluate --episodes 500",
        "benchmark --controller robust --workers 2",
        "evaluate --controller autosync --episodes 100000",
        "evaluate --controller autosync --episodes 100000 --workers 2",
        "paper",
    ):
        report(command, ["-m", "gym_gensync", *command.split()])
    print(f"rendering: {frames_a_second():.0f} frames a second")


if __name__ == "__main__":
    main()

"""How soon PPO is 99% safe on GenSyncClean-v0, side by side with the latest release.

python benchmarks/training_speed.py [--seeds 5]

We have a budget of a million steps, and the release has its default one. Both are validated about
every 100,000 steps, and they take turns. A time counts from the command's start.
"""

import argparse
import re
import statistics
import subprocess
import sys
import tempfile
import time

from speed_targets import in_turn, variables_of

OPTIONS = {"now": ["--steps", "1000000"], "latest": ["--checkpoints", "30"]}
POINT = re.compile(r"([\d,]+) steps, .* ([\d.]+)% safe")


def time_to_learn(side: str, options: list[str]) -> tuple[float, str]:
    """The seconds and the steps to the first checkpoint that is safe enough."""
    with tempfile.TemporaryDirectory() as folder:
        command, variables = [sys.executable, "-m", "gym_gensync", "train"], variables_of(side)
        pipes, began = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}, time.monotonic()
        with subprocess.Popen(
            command + options, cwd=folder, env=variables, text=True, **pipes
        ) as run:
            for line in run.stdout:
                if (point := POINT.match(line)) and float(point[2]) >= 99:
                    run.kill()
                    return time.monotonic() - began, point[1]
    if run.returncode:
        raise SystemExit(f"{side}: gensync train {' '.join(options)} failed")
    return float("inf"), "never"


def main() -> None:
    parser = argparse.ArgumentParser(description="Time to learn, beside the latest release.")
    parser.add_argument("--seeds", type=int, default=5)
    seconds: dict[str, list[float]] = {side: [] for side in OPTIONS}
    seeds = range(parser.parse_args().seeds)
    for side in OPTIONS:  # This compiles.
        time_to_learn(side, ["--steps", "1", "--checkpoints", "1"])
    for seed in seeds:
        for side in in_turn(seed):
            taken, steps = time_to_learn(side, [*OPTIONS[side], "--seed", str(seed)])
            seconds[side].append(taken)
            print(f"seed {seed}, {side}: {steps} steps, {taken:.1f} s", flush=True)
    now, latest = map(statistics.median, seconds.values())
    print(f"Median: {now:.1f} s now, and {latest:.1f} s for the release. Ratio {now / latest:.2f}")


if __name__ == "__main__":
    main()

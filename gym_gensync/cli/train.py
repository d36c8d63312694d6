"""``gensync train``."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gym_gensync.cli.console import progress_bar
from gym_gensync.cli.options import (
    FIELD_ID,
    Overwrite,
    ScenarioOptions,
    in_group,
    output,
    with_scenario_options,
)

_checkpoints = in_group("Checkpoints")
CostLimit = Annotated[
    float | None,
    Option(help="The share of episodes that ppo-lagrangian may close unsafely. By default 0.01."),
]


@with_scenario_options
def command(
    options: ScenarioOptions,
    algorithm: Annotated[
        str, Option("--algorithm", "--algo", help="ppo, ppo-lagrangian, recurrent-ppo, sac or dqn.")
    ] = "ppo",
    cost_limit: CostLimit = None,
    filter: Annotated[
        str, Option(help="Add to the observation: none, motion, bank, estimate or certificate.")
    ] = "none",
    machines: Annotated[
        str | None, Option(help="Real machines to learn on side by side, as in diesel,gas.")
    ] = None,
    steps: Annotated[
        int | None,
        Option(help="How many env steps to train for. By default the algorithm's own budget."),
    ] = None,
    seed: Annotated[int, Option(help="Seeds the network and the training episodes.")] = 0,
    out: Annotated[Path, output(help="The run's folder.")] = Path("runs/latest"),
    checkpoints: Annotated[int, _checkpoints(help="How many times to validate and save.")] = 10,
    validation_episodes: Annotated[int, _checkpoints(help="Episodes in each validation.")] = 500,
    threads: Annotated[int, Option(help="Threads for torch.")] = 1,
    recipe: Annotated[
        int | None, Option(help="The recipe's version, 1 or 2. By default 2, or a resumed run's.")
    ] = None,
    resume: Annotated[
        bool, _checkpoints("--resume", help="Go on from the last checkpoint.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Train a policy with Stable-Baselines3.

    This keeps the checkpoint that does best on validation seeds. The scenario is GenSyncClean-v0 by
    default.
    """
    from gym_gensync.learning.settings import TrainingSettings, algorithm_name, learning

    settings = TrainingSettings(
        algorithm=algorithm_name(algorithm),
        cost_limit=cost_limit,
        recipe=recipe,
        filter=filter,
        steps=steps,
        seed=seed,
        checkpoints=checkpoints,
        validation_episodes=validation_episodes,
        threads=threads,
        machines=machines and tuple(kind.strip() for kind in machines.split(",")),
    )
    if machines and options.machine:
        raise ValueError("choose either --machine or --machines")
    _, scenario = options.resolve(FIELD_ID if machines else "GenSyncClean-v0")
    train = learning("training").train
    with progress_bar("steps") as progress:

        def report(done: int, total: int, point: dict[str, Any] | None) -> None:
            progress(done, total)
            if point:
                print(_described(point), flush=True)

        try:
            record = train(
                scenario,
                settings,
                out,
                command=shlex.join(["gensync", *sys.argv[1:]]),
                resume=resume,
                overwrite=overwrite,
                report=report,
            )
        except KeyboardInterrupt:
            print("interrupted: add --resume to go on from the last checkpoint", file=sys.stderr)
            raise
    print(f"{'Best' if record['best']['safe'] else 'Failed'}: {_described(record['best'])}")
    if "episodes" in (last := record["curve"][-1]):
        print(f"Unsafe in training: {last['unsafe_closures']:,} of {last['episodes']:,} episodes")
    print(f"Wrote model.zip, policy.npz, run.json and TensorBoard logs in {out}")


def _described(point: dict[str, Any]) -> str:
    return (
        f"{point['steps']:,} steps, {point['seconds']:.0f} s: on validation seeds "
        f"{point['safe']:.1%} safe, {point['unsafe']:.1%} unsafe, return {point['return']:.3f}"
        + (f", score {point['score']:.1f}" if "score" in point else "")
    )

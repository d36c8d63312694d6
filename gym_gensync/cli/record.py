"""``gensync record``."""

from typing import Annotated

from typer import Option

from gym_gensync.cli.console import progress_bar
from gym_gensync.cli.options import (
    CONTROLLER_HELP,
    Overwrite,
    ScenarioOptions,
    Serial,
    Wrappers,
    output,
    with_scenario_options,
)


@with_scenario_options
def command(
    options: ScenarioOptions,
    controller: Annotated[str, Option(help=CONTROLLER_HELP)],
    dataset: Annotated[str, output(help="The dataset's id in Minari, such as gensync/robust-v0.")],
    episodes: Annotated[int, Option(help="How many episodes to record.")] = 1000,
    seed: Annotated[
        int | None, Option(help="The first episode's seed. By default the first training seed.")
    ] = None,
    wrappers: Wrappers = None,
    serial: Serial = False,
    overwrite: Overwrite = False,
) -> None:
    """Record a controller's episodes as a Minari dataset.

    The scenario is GenSync-v0 by default.
    """
    from gym_gensync.evaluation.dataset import record
    from gym_gensync.evaluation.rollout import TRAINING_SEED

    env_id, scenario = options.resolve()
    with progress_bar("episodes") as progress:
        written = record(
            controller,
            dataset,
            env_id,
            episodes=episodes,
            seed=TRAINING_SEED if seed is None else seed,
            scenario=scenario,
            wrappers=wrappers,
            overwrite=overwrite,
            serial=serial,
            progress=progress,
        )
    print(
        f"Wrote {dataset}, with {written.total_episodes:,} episodes and {written.total_steps:,} "
        f"steps, in {written.storage.data_path.parent}"
    )

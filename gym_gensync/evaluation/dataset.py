"""``record``: a controller's episodes as a Minari dataset. It needs the ``offline`` extra."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from gym_gensync.engine.infos import numeric_info
from gym_gensync.engine.outputs import REWARD, TERMINATED, TRUNCATED
from gym_gensync.evaluation.held_warnings import each_warning_once
from gym_gensync.evaluation.job import CHECKED_STEPS, MOST_SEED, SHARD_EPISODES, Shard
from gym_gensync.evaluation.lineup import describe, make_job
from gym_gensync.evaluation.player import Trial
from gym_gensync.evaluation.rollout import TRAINING_SEED, play
from gym_gensync.evaluation.wrapping import Wrappers
from gym_gensync.output import claimed, staged
from gym_gensync.policies.specs import ControllerSpec
from gym_gensync.scenario.files import GivenScenario, changed_fields, resolve_scenario
from gym_gensync.validation import check_range
from gym_gensync.version import __version__

FORMAT_VERSION = 1
MOST_EPISODES = 1_000_000
_MOST_STEPS_IN_MEMORY = 1_000_000
_ID = re.compile(r"([-\w]{2,}/)*[-\w]+-v\d+", re.ASCII)
_DATA = "data"
_BYTES_AN_ARRAY = 8192
"""Over twice what HDF5 takes for an array's header and index."""


@each_warning_once()
def record(
    controller: ControllerSpec,
    dataset_id: str,
    env_id: str = "GenSync-v0",
    *,
    episodes: int = 1000,
    seed: int = TRAINING_SEED,
    scenario: GivenScenario = None,
    wrappers: Wrappers | None = None,
    overwrite: bool = False,
    serial: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
    **overrides: Any,
) -> Any:
    """Record a controller's episodes as a Minari dataset, for offline learning or imitation.

    It needs the ``offline`` extra. The dataset goes to Minari's folder, which is
    ``MINARI_DATASETS_PATH`` or else ``~/.minari/datasets``. Its infos are those of
    ``info="numeric"``, and hold the truth. Like the observations they start with the reset, so the
    cost of action t is ``infos["cost"][t + 1]``.

    Args:
        controller: The controller to record, as anything that ``make_controller`` takes.
        dataset_id: The dataset's name, after any namespace and ending in its version, such as
            ``"gensync/robust-v0"``.
        env_id: The id whose scenario is used, unless ``scenario`` is given.
        episodes: How many episodes to record, from 1 to a million.
        seed: The seed of the first episode, from which the others count up. By default it is the
            first training seed, ``2**48``, so that no evaluation episode is learned from.
        scenario: A ``Scenario``, the path of a scenario file, or a mapping of such a file's keys.
        wrappers: A function from our vector env to the one that the policy was trained on, or
            ``"file.py:function"``. The dataset still holds the env's own observations and actions.
        overwrite: Whether an earlier dataset with this id may be replaced. That happens only once
            the new one is whole.
        serial: Whether to play one episode at a time, and never a batch.
        progress: A function that is called with the number of episodes done and their total.
        **overrides: Any fields of ``Scenario`` to change, such as ``actions="discrete"``.

    Returns:
        The new dataset, loaded as a ``minari.MinariDataset``.

    Raises:
        ValueError: If Minari is not installed, or if an argument or the scenario is not valid.
        FileExistsError: If the dataset exists and ``overwrite`` is false.
        RuntimeError: If the controller cannot be built, raises an error, or returns something that
            is no action.
    """
    try:
        import minari
        from minari.dataset.minari_storage import MinariStorage
        from minari.storage import get_dataset_path
    except ImportError:
        raise ValueError("a dataset needs Minari: pip install 'gym-gensync[offline]'") from None
    if not (isinstance(dataset_id, str) and len(dataset_id) <= 200 and _ID.fullmatch(dataset_id)):
        raise ValueError(
            "a dataset's id is a name of letters, digits, - and _ that ends in its version, after "
            f"any namespace, as in gensync/robust-v0: got {repr(dataset_id)[:60]}"
        )
    check_range("episodes", episodes, 1, MOST_EPISODES)
    check_range("seed", seed, 0, MOST_SEED)
    played, env_id = resolve_scenario(env_id, scenario, **overrides), env_id.split(":")[-1]
    env = gymnasium.make(env_id, scenario=played.replace(info="numeric"))
    folder = get_dataset_path(dataset_id).absolute()  # Minari cannot write to a relative path.
    size = min(max(_MOST_STEPS_IN_MEMORY // played.horizon_steps, 1), SHARD_EPISODES)
    job = make_job([controller], played, wrappers, serial)
    with claimed(folder, (), overwrite), staged(folder) as scratch, job:
        if (folder / _DATA).exists() and not overwrite:
            raise FileExistsError(f"{folder} holds a dataset: choose another id, or --overwrite")
        job, described, _ = describe(job)
        name, identity = job.names[0], described[job.names[0]]
        job.run(Shard(0, int(seed), min(size, episodes), 0, CHECKED_STEPS))  # For its checks.
        identity |= job.findings(0)
        storage = MinariStorage.new(
            scratch / _DATA, env.observation_space, env.action_space, env.spec
        )
        storage.update_episodes([])  # It makes the file.
        for done in range(0, episodes, size):
            count = min(size, episodes - done)
            step, recorded = 1 if identity["serial"] else count, list[Any]()
            with job.player(0) as player:
                for first in range(int(seed) + done, int(seed) + done + count, step):
                    with player.trial(first, step) as trial:
                        recorded += _episodes(trial, name)
            for file in storage.data_path.glob("*.hdf5"):
                _make_room(file, recorded)
            storage.update_episodes(recorded)
            identity["reads_truth"] |= player.reads_truth
            progress(done + count, episodes)
        own = {"format_version": FORMAT_VERSION, "package_version": __version__}
        own |= {"controller": identity, "changed_fields": changed_fields(played, env_id)}
        storage.update_metadata(
            {
                "dataset_id": dataset_id,
                "minari_version": minari.__version__,
                "algorithm_name": name,
                "description": f"{name} on {env_id}, with seeds {seed} to {seed + episodes - 1}.",
                "requirements": ["gym-gensync"],
                "gym_gensync": own,
            }
        )
    namespace = dataset_id.rpartition("/")[0]
    if namespace and namespace not in minari.namespace.list_local_namespaces():
        minari.namespace.create_namespace(namespace)
    return minari.load_dataset(dataset_id)


def _make_room(file: Path, episodes: list[Any]) -> None:
    """HDF5 crashes on a full disk, so the file is grown first. It gives back any spare room."""
    try:
        with file.open("ab") as grown:
            for own in episodes:
                arrays = [own.observations, own.actions, own.rewards, *own.infos.values()]
                grown.write(bytes(sum(2 * array.nbytes + _BYTES_AN_ARRAY for array in arrays)))
    except OSError as error:
        raise OSError(f"no room for the dataset in {file.parents[4]}: {error.strerror}") from None


def _episodes(trial: Trial, name: str) -> Iterator[Any]:
    """Each slot's episode. Its observations and infos start with those of the reset."""
    from minari.data_collector import EpisodeBuffer

    stepper, batch, steps = trial.stepper, trial.stepper.env.batch, []
    # The env must take each action as the dataset stores it.
    stepper.on_actions = lambda given: np.clip(given, -1.0, 1.0).astype(np.float32).astype(float)
    for actions, out in play(stepper, trial.controller, name):
        table = numeric_info(batch, out, None)[1]
        steps.append((actions, out.observations, out.values[REWARD], out.flags.T, table.T))
    actions, observations, rewards, flags, infos = map(np.array, zip(*steps, strict=True))
    names, endings = numeric_info(batch, out, np.ones(batch.size, np.bool_))
    verdict = slice(names.index("is_success"), None)
    lengths = (flags[..., TERMINATED] | flags[..., TRUNCATED]).argmax(axis=0)
    if batch.spaces.discrete:
        actions = (
            (actions[..., None, :] == batch.spaces.choice_actions).all(axis=-1).argmax(axis=-1)
        )
    else:
        actions = actions.astype(np.float32)
    for slot, length in enumerate(lengths):
        infos[length, slot, verdict] = endings[verdict, slot]
        seen, taken = (slice(length + 1), slot), (slice(1, length + 1), slot)
        yield EpisodeBuffer(
            seed=stepper.first_seed + slot,
            observations=observations[seen],
            actions=actions[taken],
            rewards=rewards[taken],
            terminations=flags[taken][:, TERMINATED],
            truncations=flags[taken][:, TRUNCATED],
            infos=dict(zip(names, infos[seen].T, strict=True)),
        )

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import assert_same, stop_after

import gym_gensync
from gym_gensync import RandomSpoof, record
from gym_gensync.evaluation import dataset as datasets
from gym_gensync.evaluation.rollout import TRAINING_SEED

minari = pytest.importorskip("minari")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    return tmp_path / "datasets"


def assert_replays(dataset):
    env, metadata = dataset.recover_environment(), dataset.storage.get_episode_metadata
    for episode in dataset:
        (own,) = metadata([episode.id])
        observation, info = env.reset(seed=int(own["seed"]))
        assert all(action in env.action_space for action in episode.actions)
        observations, *results, infos = zip(*map(env.step, episode.actions), strict=True)
        assert_same(episode.observations, np.array([observation, *observations]))
        assert_same(
            [episode.rewards, episode.terminations, episode.truncations], [*map(np.array, results)]
        )
        assert_same(
            episode.infos, {key: np.array([each[key] for each in (info, *infos)]) for key in info}
        )


@pytest.mark.parametrize(
    ("controller", "env_id", "fields"),
    [
        ("robust", "GenSync-v0", {"spoof": RandomSpoof(onset_s=(0, 1)), "horizon_s": 7}),
        ("autosync", "GenSync-v0", {"actions": "discrete", "observe": "state"}),
        ("random", "GenSync-v0", {"after_close": "run", "horizon_s": 1}),
        ("random", "GenSyncThreePmu-v0", {"shield": True, "horizon_s": 1}),
        ("pulse", "GenSyncField-v0", {"actions": "discrete", "horizon_s": 5}),
        (lambda obs: 3.7 * obs[:, :2].astype(float), "GenSyncClean-v0", {}),
    ],
)
def test_replaying_its_actions_gives_all_of_it(controller, env_id, fields, monkeypatch):
    monkeypatch.setattr(datasets, "SHARD_EPISODES", 3)
    record(controller, "some/one-v0", env_id, episodes=4, **fields)
    dataset = minari.load_dataset("some/one-v0")
    assert (dataset.total_episodes, dataset.env_spec.id) == (4, env_id)
    assert (
        dataset.recover_environment().scenario
        == gym.make(env_id, info="numeric", **fields).scenario
    )
    assert_replays(dataset)


def test_the_command_records_training_episodes_with_their_costs(gensync, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", "relative")
    printed = gensync(
        *["record", "--controller", "autosync", "--episodes", 12, "--dataset", "ours/a-v1"]
    )
    assert "ours/a-v1, with 12 episodes" in printed
    assert list(minari.list_local_datasets()) == ["ours/a-v1"]
    costs = [episode.infos["cost"].sum() for episode in minari.load_dataset("ours/a-v1")]
    outcomes = gym_gensync.evaluate("autosync", episodes=12, seed=TRAINING_SEED).episodes["outcome"]
    assert costs == list(outcomes == "unsafe") and 0 < sum(costs) < 12


@pytest.mark.parametrize("release", ["v1", "0.3.0"])
def test_a_stored_dataset_opens_and_replays(monkeypatch, release):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path(__file__).parents[1] / "stored" / release))
    dataset = minari.load_dataset("dataset-v0")
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=TRAINING_SEED)
    observations, *_, infos = zip(*map(env.step, episode.actions), strict=True)
    np.testing.assert_allclose(observations, episode.observations[1:], atol=1e-5)
    assert infos[-1] == pytest.approx({key: each[-1] for key, each in episode.infos.items()})


def test_it_says_who_acted():
    own = record("oracle", "a-v0", episodes=1, spoof=0.1).storage.metadata["gym_gensync"]
    assert (own["format_version"], own["changed_fields"]) == (1, ["spoof"])
    assert own["controller"]["reads_truth"]


def test_an_earlier_dataset_is_only_replaced_when_asked_and_by_a_whole_one(folder):
    with pytest.raises(KeyboardInterrupt):
        record("random", "a-v0", episodes=2, progress=stop_after(1))
    assert list(folder.iterdir()) == []
    record("random", "a-v0", episodes=1)
    with pytest.raises(FileExistsError, match="--overwrite"):
        record("random", "a-v0", episodes=2)
    with pytest.raises(KeyboardInterrupt):
        record("random", "a-v0", episodes=2, overwrite=True, progress=stop_after(1))
    assert minari.load_dataset("a-v0").total_episodes == 1
    assert record("random", "a-v0", episodes=3, overwrite=True).total_episodes == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        *(
            (["--dataset", name], "ends in its version")
            for name in ("a", "../a-v0", "/a-v0", "a b-v0")
        ),
        (["--dataset", "a-v0", "--episodes", 10**9], "from 1 to 1,000,000"),
        (["--dataset", "a-v0", "--controller", "robost"], "did you mean 'robust'"),
    ],
)
def test_a_mistake_names_its_cause_and_writes_nothing(gensync, folder, arguments, cause):
    assert cause in gensync("record", "--controller", "random", *arguments, fails=True)
    assert list(folder.glob("*")) == []


@pytest.mark.slow
def test_a_full_disk_gives_one_error_and_leaves_nothing(python, folder):
    pytest.importorskip("resource")
    printed = python(
        "import resource, signal, gym_gensync\n"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))\n"
        "try: gym_gensync.record('autosync', 'full-v0', episodes=30)\n"
        "except OSError as error: print(error)"
    )
    assert "no room for the dataset" in printed and not [*folder.rglob("*")]


def test_the_room_that_is_made_is_enough_and_the_rest_is_given_back(monkeypatch):
    make_room, rooms = datasets._make_room, []

    def noting(file, episodes):
        make_room(file, episodes)
        rooms.append(file.stat().st_size)

    monkeypatch.setattr(datasets, "_make_room", noting)
    for number, horizon_s in enumerate((0.1, 300)):
        written = record(lambda obs: [0, 0], f"room-v{number}", episodes=3, horizon_s=horizon_s)
        assert (written.storage.data_path / "main_data.hdf5").stat().st_size < 0.8 * rooms[-1]


def test_a_random_policy_is_marked_in_the_metadata():
    with pytest.warns(UserWarning, match="acts at random"):
        written = record(lambda obs: np.random.rand(2), "lots-v0", episodes=3)  # noqa: NPY002
    assert written.storage.metadata["gym_gensync"]["controller"]["is_random"]
    assert_replays(written)

"""Whole episodes as a release ran them: how they are played, and how a release stores its own.

python tests/episodes.py tests/stored/VERSION/episodes

The version ``unreleased`` holds only what no release has stored yet.

A file's ``index`` lists its episodes. Episode n has every action in ``n.actions``, and in
``n.rows`` the observation, the reward and the info at the steps ``n.steps``. An episode with a
``redraw`` is given another future, from that seed, after that many steps.
"""

import dataclasses
import json
import sys
import warnings
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np

from gym_gensync import ENV_IDS, BusModel, Nominal, Recording, make_controller

STORED = Path(__file__).parent / "stored"
FIELD, THREE, ATTACKER = "GenSyncField-v0", "GenSyncThreePmu-v0", "GenSyncAttacker-v0"
CHALLENGE = [env_id for env_id in ENV_IDS if "/" in env_id]
KINDS = ("diesel", "gas", "steam", "hydro")
LOSSY = {"dropout_probability": 0.2, "latency_s": 0.3}


def wandering_bus():
    """Forty seconds of a wandering bus, a 5 s gap across which it jumps, and thirty more."""
    time = np.concatenate([np.arange(0, 40, 1 / 30), np.arange(45, 75, 1 / 30)])
    return Recording(time, 0.15 * time + 0.8 * np.sin(time / 9) + 2.0 * (time > 42))


def id_of(file):
    """A file's name cannot hold the slash of an id."""
    return file.stem.replace("+", "/")


def load(file):
    with np.load(file) as stored:
        return json.loads(str(stored["index"])), dict(stored)


def first_fitted_bus_model():
    arrays = load(STORED / "v1" / "episodes" / "GenSyncReplay-v0.npz")[1]
    names = [field.name for field in dataclasses.fields(BusModel)]
    return BusModel(*(arrays[f"bus_model.{name}"][()] for name in names))


def controller_for(env, name):
    """With no name, there is none, and the actions are drawn at random."""
    if name is None or env.scenario.plant != "replay":
        return name and make_controller(name, env)
    # The optimiser that fits a recording stops elsewhere on another processor.
    told = dataclasses.replace(Nominal.of(env.scenario), bus_model=first_fitted_bus_model())
    with mock.patch.object(Nominal, "of", lambda scenario: told):
        return make_controller(name, env)


def play(env_id, episode, actions=None):
    """Take the stored actions, or else the controller's.

    Returns all rows, the controller's own actions, the last flags and the last info.
    """
    overrides = dict(episode["overrides"])
    if overrides.pop("recorded", "Replay" in env_id):
        overrides["recording"] = wandering_bus()
    env, state = gym.make(env_id, **overrides), None
    controller, generator = controller_for(env, episode["controller"]), np.random.default_rng(0)
    observation, info = env.reset(seed=episode["seed"])
    keys = episode.setdefault("info_keys", list(info))
    rows, chosen, flags = [[*observation, 0.0, *map(info.get, keys)]], [], ()
    while not any(flags):
        if len(chosen) == episode.get("redraw", [None])[0]:
            env.set_state(env.get_state(), seed=episode["redraw"][1])
        if controller:
            own, state = controller.predict(observation, state)
        else:
            own = generator.uniform(-0.5, 1, env.action_space.shape).astype(np.float32)
        observation, reward, *flags, info = env.step(
            own if actions is None else actions[len(chosen)]
        )
        chosen.append(own)
        rows.append([*observation, reward, *map(info.get, keys)])
    return np.array(rows, float), np.array(chosen), tuple(flags), info


def planned():
    """The id, the controller and the keywords of each episode, and any redraw."""
    for env_id in (each for each in ENV_IDS if each not in (FIELD, *CHALLENGE)):
        brief = {"horizon_s": 1} if "Damping" in env_id else {}
        yield from [(env_id, "robust", brief)] * (1 if "Paper" in env_id else 3)
    for env_id in ("GenSyncTwoPmu-v0", THREE):
        names = ["paper", "autosync", "median", "certified", "oracle", "ppo", "ppo-filtered"]
        for name in names + ["ppo-shielded"] * (env_id == THREE):
            yield from [(env_id, name, {"horizon_s": 60})] * 2
        yield env_id, "random", {"shield": True, "horizon_s": 10}
        yield env_id, "median", {"shield": True, "spoof": "decoy", "horizon_s": 60} | LOSSY
        yield env_id, "autosync", {"observe": "state", "after_close": "run", "horizon_s": 20}
    for name in ("autosync", "pulse", "median", "certified", "oracle", "ppo-field"):
        for fields in (*({"machine": kind} for kind in KINDS), {"grid": "island"}):
            yield FIELD, name, fields | {"horizon_s": 90}
    for fields in (
        {"shield": True} | LOSSY,
        {"sync_check_relay": True, "observe": "state", "pmus": 1},
        {"grid": {"kind": "island", "machine": "steam"}, "machine": "gas", "spoof": "decoy"},
        {"recorded": True, "horizon_s": 30},
    ):
        yield FIELD, "median", {"horizon_s": 60} | fields
    for target in ("GenSync-v0", THREE, FIELD):
        for captured in {1, 1 + (target != "GenSync-v0")}:
            fields = {"target": target, "controller": "autosync", "spoofed_pmus": captured}
            yield ATTACKER, None, fields | {"horizon_s": 30}
            yield ATTACKER, None, fields | {"horizon_s": 30}, 12
    for env_id in (each for each in ENV_IDS if each not in CHALLENGE):
        brief = {"horizon_s": 0.2, "latency_s": 0.003} if "Damping" in env_id else {"horizon_s": 20}
        for fields in ({"noise_std_rad": 0.003}, {"pmus": 3, "spoof": "decoy"} | LOSSY):
            yield env_id, "autosync", fields | brief, 7
    yield FIELD, "median", {"grid": "island", "spoof": "decoy", "pmus": 2, "horizon_s": 30}, 7
    clocks = {"clock_offset_rad": 3.14, "clock_drift_rad_s": 0.0005, "local_relay": True}
    yield "GenSyncClean-v0", "probing", clocks | {"spoofed_pmus": 0, "horizon_s": 30}
    yield "GenSyncClean-v0", "autosync", clocks | {"horizon_s": 20}, 7
    yield FIELD, "median", {"shield": "hold", "breaker_delay_s": 0.15, "horizon_s": 30}
    for name, governor in (("pulse", "IEESGO"), ("autosync", "IEEEG1"), ("certified", "GGOV1")):
        machine = {"kind": "steam", "governor": governor}
        yield FIELD, name, {"machine": machine, "after_close": "run", "horizon_s": 40}
    yield FIELD, "relay", {"machine": "gas", "spoof": "none", "horizon_s": 90}
    yield (
        FIELD,
        "relay",
        {"wiring": "shifted", "local_relay": {"supervises": True}, "horizon_s": 60},
    )
    for env_id in CHALLENGE:
        yield env_id, "expert", {}
        yield env_id, "autosync", {}, 7
        yield env_id, "learned", {}


def store(folder, episodes):
    files = {}
    for env_id, controller, overrides, *redrawn in episodes:
        index, arrays = files.setdefault(env_id, ([], {}))
        number = len(index)
        episode = {"controller": controller, "seed": number, "overrides": overrides}
        episode |= {"redraw": [*redrawn, 1000 + number]} if redrawn else {}
        rows, actions, (terminated, truncated), info = play(env_id, episode)
        steps = np.unique([*range(0, len(rows), 10), len(rows) - 1])
        index.append(
            episode | {"terminated": terminated, "truncated": truncated, "last_info": info}
        )
        own = {"actions": actions.T, "steps": steps, "rows": rows[steps].T.astype(np.float32)}
        arrays |= {f"{number}.{name}": array for name, array in own.items()}
    folder.mkdir(parents=True)
    for env_id, (index, arrays) in files.items():
        np.savez_compressed(
            folder / f"{env_id.replace('/', '+')}.npz", index=json.dumps(index), **arrays
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    episodes = [*planned()]
    if "unreleased" in folder.parts:
        files = (own for own in STORED.glob("*/episodes/*.npz") if "unreleased" not in own.parts)
        kept = [(id_of(f), e["controller"], e["overrides"]) for f in files for e in load(f)[0]]
        episodes = [own for own in episodes if own[:3] not in kept]
    store(folder, episodes)

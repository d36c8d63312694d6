"""A training run: learn, validate and save in turns, and resume where a run stopped."""

import dataclasses
import io
import json
import math
import shutil
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from threadpoolctl import threadpool_limits

from gym_gensync.arrays import Columns
from gym_gensync.envs.vector import GenSyncVectorEnv
from gym_gensync.evaluation.rollout import VALIDATION_SEED, roll_out
from gym_gensync.filters import make_filter
from gym_gensync.learning.course import Course
from gym_gensync.learning.export import to_network
from gym_gensync.learning.recipes import FIRST_RECIPES, RECIPES, Recipe, new_model, suited
from gym_gensync.learning.recurrent import GatheringBuffer, WholeSequencePolicy
from gym_gensync.learning.settings import TrainingSettings
from gym_gensync.network import Network
from gym_gensync.output import claimed, staged
from gym_gensync.policies.policy import Policy
from gym_gensync.policies.sb3_files import load_sb3
from gym_gensync.scenario.files import scenario_fields, with_later_fields
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.nominal import Nominal
from gym_gensync.version import __version__

FORMAT_VERSION = 2
FILES = ("run.json", "checkpoint.zip", "model.zip", "policy.npz", "replay_buffer.pkl")
LOGS = "tensorboard"
# Until its first checkpoint a run logs here, so that an earlier run stays whole.
_EARLY_LOGS = ".tensorboard"
_TALLY = ("episodes", "unsafe_closures")

Report = Callable[[int, int, dict[str, Any] | None], None]
"""Takes the steps done, the steps in all, and after a validation its point of the curve."""


class NeverClosedWarning(UserWarning):
    """A run has ended without a policy that is worth keeping."""


class BetweenRollouts(BaseCallback):
    """Calls back between rollouts, when the model is whole and can be saved, and keeps a tally."""

    def __init__(self, between_rollouts: Callable[[], None], tally: dict[str, int]) -> None:
        super().__init__()
        self._tally = tally
        self._on_rollout_start = between_rollouts  # type: ignore[method-assign]

    def _on_step(self) -> bool:
        for slot in np.flatnonzero(self.locals["dones"]) if self._tally else ():
            self._tally["episodes"] += 1
            self._tally["unsafe_closures"] += self.locals["infos"][slot]["outcome"] == "unsafe"
        return True


def train(
    scenario: Scenario,
    settings: TrainingSettings,
    out: Path,
    *,
    command: str = "",
    resume: bool = False,
    overwrite: bool = False,
    report: Report = lambda *_: None,
) -> dict[str, Any]:
    """Train into the folder ``out``, and return the run's record, which is also ``run.json``.

    ``model.zip`` and ``policy.npz`` hold the checkpoint with the best validation score.
    """
    chosen = dict(settings) | {"recipe": settings.recipe or 2}
    recipe = _recipe_of({"settings": chosen})
    scenario = suited(recipe, scenario)
    scenarios = [scenario.replace(machine=kind) for kind in settings.machines or ()] or [scenario]
    record: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "command": command,
        "settings": chosen | {"steps": settings.steps or recipe.steps},
        "curriculum_steps": min(settings.steps or recipe.steps, recipe.steps),
        "scenario": scenario_fields(scenario),
        "validation_seed": VALIDATION_SEED,
        "curve": [],
    }
    with claimed(out, FILES, overwrite or resume):
        if resume:
            record = _resumed(record, out, settings)
        elif any((out / LOGS).glob("*")) and not overwrite:
            raise FileExistsError(
                f"{out / LOGS} exists: choose another folder, or pass --overwrite"
            )
        if not record["curve"] or record["curve"][-1]["steps"] < record["settings"]["steps"]:
            shutil.rmtree(out / _EARLY_LOGS, ignore_errors=True)
            try:
                # NumPy's own threads would only compete with torch's, and with other runs.
                with threadpool_limits(1, "blas"):
                    _learn(scenarios, settings, record, out, report)
            finally:
                shutil.rmtree(out / _EARLY_LOGS, ignore_errors=True)
    if not record["best"]["safe"]:
        warnings.warn(_why_useless(record), NeverClosedWarning, stacklevel=2)
    return record


def _recipe_of(record: dict[str, Any]) -> Recipe:
    settings = record["settings"]
    return (FIRST_RECIPES if settings["recipe"] == 1 else RECIPES)[settings["algorithm"]]


def _why_useless(record: dict[str, Any]) -> str:
    settings, curve = record["settings"], record["curve"]
    what = "no checkpoint ever closed the breaker"
    if any(point["safe"] or point["unsafe"] for point in curve):
        what = "every checkpoint that closed the breaker was too often unsafe"
    remedies = {
        "more --steps": True,
        "another --seed": True,
        "--recipe 2": settings["recipe"] == 1,
        "--filter motion": settings["filter"] == "none",
        "--algorithm recurrent-ppo, if the task needs memory": settings["algorithm"]
        != "recurrent-ppo",
    }
    tried = ", or ".join(remedy for remedy, applies in remedies.items() if applies)
    return f"the policy never closes safely: on validation seeds, {what}. Try {tried}"


def _learn(
    scenarios: list[Scenario],
    settings: TrainingSettings,
    record: dict[str, Any],
    out: Path,
    report: Report,
) -> None:
    recipe, steps, curve = _recipe_of(record), record["settings"]["steps"], record["curve"]
    recipe = recipe.paced(record["curriculum_steps"])
    done, spent = (curve[-1]["steps"], curve[-1]["seconds"]) if curve else (0, 0.0)
    torch.set_num_threads(settings.threads)
    course = Course(recipe, scenarios, settings, record)
    if curve:
        model = load_sb3(out / "checkpoint.zip", env=course.env)
        if hasattr(model, "replay_buffer"):
            model.load_replay_buffer(out / "replay_buffer.pkl")
    else:
        used = make_filter(settings.filter, Nominal.of(scenarios[0]))
        model = new_model(recipe, course.env, used, settings.seed)
    if recipe.policy is WholeSequencePolicy:
        model.rollout_buffer = GatheringBuffer.of(model.rollout_buffer)
    course.env.seed(course.seed)
    _log_to(model, out / (LOGS if curve else _EARLY_LOGS))
    began = time.perf_counter() - spent
    # A run that version 0.1.0 began has no tally to go on with.
    so_far = curve[-1] if curve else dict.fromkeys(_TALLY, 0)
    tally = {name: so_far[name] for name in _TALLY if name in so_far}

    def between_rollouts() -> None:
        course.follow(model)
        last, now, point = curve[-1]["steps"] if curve else 0, model.num_timesteps, None
        if now * settings.checkpoints // steps > last * settings.checkpoints // steps:
            spent = {"seconds": round(time.perf_counter() - began, 1)} | tally
            spent |= {"price": course.price} if recipe.is_coached else {}
            point = _checkpoint(model, scenarios, record, out, spent)
        report(min(now, steps), steps, point)

    try:
        if curve:
            course.follow(model)
        model.learn(
            steps - done, BetweenRollouts(between_rollouts, tally), reset_num_timesteps=not curve
        )
        between_rollouts()
    finally:
        model.logger.close()


def _log_to(model: Any, folder: Path) -> None:
    model.set_logger(configure(str(folder), ["tensorboard"]))
    # This tells TensorBoard to drop what an interrupted run logged after its last checkpoint.
    restart = Event(session_log=SessionLog(status=SessionLog.START))
    model.logger.output_formats[0].writer.file_writer.add_event(restart, model.num_timesteps + 1)


def _resumed(wanted: dict[str, Any], out: Path, settings: TrainingSettings) -> dict[str, Any]:
    if not (out / "run.json").is_file():
        raise ValueError(f"{out} has no checkpoint to resume")
    record: dict[str, Any] = json.loads((out / "run.json").read_text(encoding="utf-8"))
    if record.get("format_version") not in (1, FORMAT_VERSION):
        raise ValueError(f"{out} holds a run of another format version")
    recipe = record["settings"].setdefault("recipe", 1)
    # A longer run keeps the pace that it began with. Version 0.1.0 did not store that.
    budget = _recipe_of(record).steps
    record.setdefault("curriculum_steps", min(record["settings"]["steps"], budget))
    free = {"steps": settings.steps or record["settings"]["steps"], "threads": settings.threads}
    record["settings"] |= free
    free["recipe"] = settings.recipe or recipe
    record["scenario"] = json.loads(json.dumps(with_later_fields(record["scenario"])))
    for part, asked in (("settings", wanted["settings"] | free), ("scenario", wanted["scenario"])):
        for name, value in json.loads(json.dumps(asked)).items():
            if record[part].get(name) != value:
                raise ValueError(f"the run in {out} has another {name}: resume it as it was begun")
    return record


def _validate(network: Network, scenarios: list[Scenario], episodes: int) -> Columns:
    """The episodes are shared among the scenarios."""
    size, played = math.ceil(episodes / len(scenarios)), []
    for scenario in scenarios:
        env = GenSyncVectorEnv(num_envs=size, scenario=scenario)
        played.append(roll_out(env, Policy(Nominal.of(scenario), network), VALIDATION_SEED))
    return {name: np.concatenate([each[name] for each in played]) for name in played[0]}


def _worth(point: dict[str, Any], record: dict[str, Any]) -> float:
    """The challenge's score before its floor, at the scenario's own penalty."""
    return float(100 * (point["safe"] - record["scenario"]["unsafe_penalty"] * point["unsafe"]))


def _rank(point: dict[str, Any], record: dict[str, Any]) -> tuple[float, ...]:
    """The return only settles ties, since it pays so much for haste that it prefers rashness."""
    if record["settings"]["recipe"] == 1 and record["scenario"]["unsafe_penalty"] == 1:
        return (point["return"],)
    # Twice the limit allows for the luck of the validation episodes.
    is_allowed = point["unsafe"] <= 2 * (record["settings"].get("cost_limit") or 1)
    return is_allowed, _worth(point, record), point["return"]


def _checkpoint(
    model: Any, scenarios: list[Scenario], record: dict[str, Any], out: Path, spent: dict[str, Any]
) -> dict[str, Any]:
    network, curve = to_network(model, scenarios[0]), record["curve"]
    episodes = _validate(network, scenarios, record["settings"]["validation_episodes"])
    point = {
        "steps": model.num_timesteps,
        **spent,
        "safe": float(np.mean(episodes["outcome"] == "safe")),
        "unsafe": float(np.mean(episodes["outcome"] == "unsafe")),
        "return": float(np.mean(episodes["return"])),
    }
    point["score"] = max(_worth(point, record), 0.0)
    curve.append(point)
    record["best"] = max(point, record.get("best", point), key=lambda own: _rank(own, record))
    for name in ("safe", "unsafe", "return", "score"):
        model.logger.record(f"validation/{name}", point[name])
    model.logger.dump(model.num_timesteps)

    saved = io.BytesIO()
    if hasattr(model, "replay_buffer"):
        # Loading chooses it again. Were it stored, SB3 would warn that it ignores DQN's n_steps.
        model.replay_buffer_class = None
    model.save(saved)
    is_first = len(curve) == 1
    # The first checkpoint takes the place of all that an earlier run left.
    with staged(out, remove=FILES if is_first else ()) as scratch:
        if is_first:
            model.logger.close()
            (out / _EARLY_LOGS).replace(scratch / LOGS)
        (scratch / "checkpoint.zip").write_bytes(saved.getvalue())
        if hasattr(model, "replay_buffer"):
            model.save_replay_buffer(scratch / "replay_buffer.pkl")
        if record["best"] is point:
            (scratch / "model.zip").write_bytes(saved.getvalue())
        else:
            network = Network.load(out / "policy.npz")
        network = dataclasses.replace(network, metadata=network.metadata | {"training": record})
        network.save(scratch / "policy.npz", overwrite=True)
        (scratch / "run.json").write_text(json.dumps(record, indent=2), encoding="utf-8")
    if is_first:
        _log_to(model, out / LOGS)
    return point

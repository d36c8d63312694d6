"""The controllers of an evaluation: their names, their wrappers and what identifies them."""

import dataclasses
import io
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gym_gensync.control.isolation import Snapshot
from gym_gensync.evaluation.identity import identify
from gym_gensync.evaluation.job import Job
from gym_gensync.evaluation.rollout import as_controller_error
from gym_gensync.evaluation.wrapping import Wrappers
from gym_gensync.policies.specs import Configured, ControllerSpec, is_object, is_self_contained
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.nominal import Nominal
from gym_gensync.validation import unknown

Controllers = ControllerSpec | Sequence[ControllerSpec] | Mapping[str, ControllerSpec]
WrappersByController = Wrappers | Mapping[str, Wrappers] | None
Descriptions = dict[str, dict[str, Any]]


def make_job(
    controllers: Controllers,
    scenario: Scenario,
    wrappers: WrappersByController = None,
    serial: bool = False,
) -> Job:
    names, specs = zip(*by_name(controllers, "controller").items(), strict=True)
    for name in names:
        for other in {name + mark for mark in ("*", "†", "*†")} & {*names}:
            raise ValueError(
                f"{other!r} could be taken for {name!r} with one of the results' marks"
            )
    assigned = _assign(wrappers, names, specs)
    return Job(scenario, Nominal.of(scenario), names, specs, assigned, bool(serial))


def by_name(given: Any, kind: str) -> dict[str, Any]:
    """One thing, several or a mapping of them, each under the name that results are to use."""
    if isinstance(given, Mapping):
        named = [(_as_text(name), own) for name, own in given.items()]
    else:
        several = isinstance(given, Sequence) and not isinstance(given, str)
        named = [(_as_text(_name_of(own)), own) for own in (given if several else [given])]
    if not (names := [name for name, _ in named]):
        raise ValueError(f"name at least one {kind}")
    for name in (name for name in names if names.count(name) > 1):
        raise ValueError(f"the {kind} {name!r} is named twice")
    return dict(named)


def _name_of(controller: object) -> str:
    if isinstance(controller, Configured):
        return _name_of(controller.controller)
    if isinstance(controller, str | os.PathLike):
        return os.fspath(controller)
    return str(getattr(controller, "__name__", type(controller).__name__))


def _as_text(name: object) -> str:
    """A file's name can hold bytes that are no text, and could be written nowhere."""
    return str(name).encode("utf-8", "backslashreplace").decode()


def _assign(
    wrappers: WrappersByController, names: tuple[str, ...], specs: tuple[ControllerSpec, ...]
) -> tuple[Wrappers | None, ...]:
    """Each controller's wrappers. One function is not meant for the baselines beside a policy."""
    if isinstance(wrappers, Mapping):
        own = {_as_text(name): function for name, function in wrappers.items()}
        for name in own.keys() - set(names):
            raise ValueError(f"wrappers: {unknown('controller', name, names)}")
        assigned = tuple(own.get(name) for name in names)
    else:
        baselines = [is_self_contained(spec) for spec in specs]
        assigned = tuple(None if plain and not all(baselines) else wrappers for plain in baselines)
    for function in assigned:
        if not (function is None or isinstance(function, str) or callable(function)):
            raise ValueError(f"wrappers must be a function of an env, got {repr(function)[:60]}")
    return assigned


def describe(job: Job) -> tuple[Job, Descriptions, Descriptions]:
    """Build each controller once, so that a mistake shows before any work is done.

    Returns:
        The job with a snapshot in place of each controller object, what the results say of each
        controller, and the part of that which a resumed evaluation must share.
    """
    specs, described, to_resume = list(job.controllers), {}, {}
    for number, name in enumerate(job.names):
        specs[number], described[name], to_resume[name] = describe_one(job, number)
    return dataclasses.replace(job, controllers=tuple(specs)), described, to_resume


def describe_one(job: Job, number: int) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """The same for one controller, with its spec or its snapshot in place of the job."""
    name, spec, wrappers = job.names[number], job.controllers[number], job.wrappers[number]
    with (
        job.player(number) as player,
        player.trial(0) as trial,
        as_controller_error(name, "to load"),
    ):
        described = {
            "given_as": _as_text(_name_of(spec)),
            **identify(trial.source, trial.controller),
            "wrappers": wrappers and _as_text(_name_of(wrappers)),
        }
        is_policy = getattr(trial.controller, "users_function", None) is spec
        if is_object(spec) or is_policy or isinstance(spec, io.BytesIO):
            spec = Snapshot(spec)
    # Compiled here once, the step need not be compiled by every worker.
    trial.stepper.env.batch.step(np.zeros(trial.stepper.env.batch.action_shape))
    described = {"reads_truth": player.reads_truth} | described
    to_resume = dict(described)
    if trial.source.file is None:
        # The file of an installed class changes with each release. The replay covers it.
        del to_resume["source_sha256"]
    return spec, described, to_resume

"""Which controllers run each group of a suite's cases, and what identifies them there."""

import dataclasses
import os
from typing import Any

from gym_gensync.evaluation.job import Job
from gym_gensync.evaluation.lineup import Descriptions, describe_one
from gym_gensync.evaluation.rollout import ControllerError, as_controller_error
from gym_gensync.policies.discovery import Imports
from gym_gensync.policies.specs import Configured, find_source
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.suite.definition import Labels, Record, Suite
from gym_gensync.suite.work import Match
from gym_gensync.validation import UnknownArgument


class Entries:
    """Builds each controller once for each group, so that a mistake shows before any work is done.

    Attributes:
        matches: Each case with the controllers that can run it.
        described: What the results say of each controller.
        to_resume: The part of that which a resumed run must share.
        reasons: Why a controller cannot run a group, by its number and the group's labels.
    """

    def __init__(self, suite: Suite, job: Job) -> None:
        self._suite, self._job, self._specs = suite, job, list(job.controllers)
        self._built: list[list[tuple[Record, Record, Record]]] = [[] for _ in job.names]
        self.reasons: dict[tuple[int, Labels], str] = {}
        self.matches, groups = [], dict[Labels, Match]()
        for labels, scenario in suite.scenarios.items():
            options = suite.options.get(labels, {})
            if (group := labels if options else labels[:-1]) not in groups:
                groups[group] = self._enter(labels[:-1], scenario, options)
            _, entered, digests = groups[group]
            self.matches.append(Match(labels, entered.on(scenario), digests))
        self.described: Descriptions = {}
        self.to_resume: Descriptions = {}
        for number, (name, built) in enumerate(zip(job.names, self._built, strict=True)):
            if not built:
                _require_somewhere(name, [own.job.controllers[number] for own in groups.values()])
            self.described[name], self.to_resume[name] = _merged(built)

    def _enter(self, group: Labels, scenario: Scenario, options: Record) -> Match:
        labels, digests = self._suite.group_of(group), {}
        specs = [_filled(spec, labels) for spec in self._specs]
        specs = [Configured(spec, options) for spec in specs] if options else specs
        wrappers = tuple(_filled(own, labels) for own in self._job.wrappers)
        job = dataclasses.replace(self._job.on(scenario), controllers=(*specs,), wrappers=wrappers)
        for number in range(len(specs)):
            try:
                spec, described, to_resume = describe_one(job, number)
            except ControllerError as error:
                if not self._suite.excuses or isinstance(error.__cause__, UnknownArgument):
                    raise
                self.reasons[number, group] = error.reason
                continue
            digests[number] = described["source_sha256"]
            for own in (described, to_resume):  # Those of one case do not identify it.
                own["options"] = {k: v for k, v in own["options"].items() if k not in options}
            self._built[number].append((labels, described, to_resume))
            if spec is not specs[number]:
                specs[number] = self._specs[number] = spec  # One snapshot serves every group.
        return Match(group, dataclasses.replace(job, controllers=(*specs,)), digests)


def _merged(built: list[tuple[Record, Record, Record]]) -> tuple[Record, Record]:
    """One description, or one for each group if those have other files. The same to resume."""
    truth = {"reads_truth": any(own["reads_truth"] for _, own, _ in built)}
    if len({(own["source_sha256"], own["wrappers"]) for _, own, _ in built}) == 1:
        return built[0][1] | truth, built[0][2]
    described = [labels | own for labels, own, _ in built]
    return truth | {"groups": described}, {"groups": [labels | own for labels, _, own in built]}


def _filled(given: Any, labels: Record) -> Any:
    """With each ``{column}`` in a name or a path replaced. Anything else is returned as it is."""
    if not isinstance(given, str | os.PathLike):
        return given
    text = os.fspath(given)
    for column, label in labels.items():
        text = text.replace(f"{{{column}}}", str(label))
    return given if text == os.fspath(given) else text


def _require_somewhere(name: str, specs: list[Any]) -> None:
    """A controller that cannot even be found for any group is a mistake, and has no excuse."""
    errors = []
    for spec in specs:
        try:
            with as_controller_error(name, "to load"), Imports().in_force():
                find_source(spec)
        except ControllerError as error:
            errors.append(error)
    if len(errors) == len(specs):
        raise errors[0]

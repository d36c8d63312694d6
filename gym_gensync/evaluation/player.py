"""One controller in one scenario, which begins every batch or episode afresh."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, cast

from gym_gensync.control.base import Controller, sees_truth
from gym_gensync.control.generators import (
    generators_of,
    generators_preserved,
    seed_generators,
    seed_own,
    undisturbed,
)
from gym_gensync.control.isolation import Snapshot, call_any, method_of
from gym_gensync.engine.oracle_access import TruthWatch
from gym_gensync.envs.vector import GenSyncVectorEnv
from gym_gensync.evaluation.held_warnings import issued_afterwards
from gym_gensync.evaluation.rollout import Stepper, as_controller_error
from gym_gensync.evaluation.wrapping import WrappedStepper, Wrappers
from gym_gensync.policies.calling import BATCHES_ARE_CHECKED
from gym_gensync.policies.discovery import Imports
from gym_gensync.policies.fmu.controller import FmuController
from gym_gensync.policies.loading import build_as_trained
from gym_gensync.policies.specs import ControllerSpec, Source, find_source, is_shipped
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.nominal import Nominal


@dataclass
class Entrant:
    """What lasts for a whole evaluation of a controller, through all its scenarios."""

    found: set[str]
    """What the checks have found, as in ``checks.FINDINGS``, and whether it has been "tried"."""
    imports: Imports = field(default_factory=Imports)
    given: Any = None
    """What the user built, and is closed only when the evaluation ends."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Entrant, (self.found,)

    def close(self, name: str) -> None:
        with undisturbed(), self.imports.in_force(), as_controller_error(name, "to close"):
            call_any(self.given, "close")


class Trial(NamedTuple):
    """A controller and its episodes, ready to start."""

    stepper: Stepper
    controller: Controller
    source: Source


@dataclass
class Player:
    name: str
    spec: ControllerSpec | Snapshot
    wrappers: Wrappers | None
    scenario: Scenario
    nominal: Nominal
    entrant: Entrant
    reads_truth = False
    """Whether the controller says so, has been seen to, or has it in its observation."""
    file: Path | None = None
    """The file that it was named by, if any."""
    is_ours = False
    """Whether no code of the user's runs. The tests hold our controllers to the plain loop."""
    declared: list[str] = field(default_factory=list)
    """The findings that its methods show."""
    has_drawn = False
    """Whether a generator was drawn from in the last trial."""
    _built: tuple[Controller, Source] | None = None
    _envs: dict[int, tuple[GenSyncVectorEnv, TruthWatch]] = field(default_factory=dict)

    @contextlib.contextmanager
    def seated(self) -> Iterator["Player"]:
        """Nothing carries over from inside to other shards or to the caller."""
        with undisturbed(), issued_afterwards(), self.entrant.imports.in_force():
            try:
                yield self
            finally:
                self._dismiss()

    @contextlib.contextmanager
    def trial(self, seed: int, size: int = 1, lots: int | None = None) -> Iterator[Trial]:
        """The episodes from this seed up. ``lots`` seeds the controller, and is by default that."""
        if size not in self._envs:
            env = GenSyncVectorEnv(num_envs=size, scenario=self.scenario)
            self._envs[size] = env, TruthWatch(env.batch)
        env, watch = self._envs[size]
        with watch.watching(), contextlib.ExitStack() as stack:
            stack.callback(BATCHES_ARE_CHECKED.reset, BATCHES_ARE_CHECKED.set(size > 1))
            with as_controller_error(self.name, "to load"):
                stepper, controller, source = trial = self._begin(env, seed)
                stepper.lots = seed if lots is None else lots
                own = [] if self.is_ours else generators_of(controller)
                states = stack.enter_context(generators_preserved(own))
                seed_own(stepper.lots, own)
                seed_generators(stepper.lots)
            stepper.gives_rows, seeded = size == 1 and "rows" in self.entrant.found, states()
            yield trial
            self.has_drawn = states() != seeded
        # A wrapper can put the truth anywhere in the observation.
        spaces = env.batch.spaces
        is_given_it = (bool(spaces.truth) and stepper.is_wrapped) or sees_truth(controller, spaces)
        says_so = any(getattr(each, "reads_truth", False) for each in (controller, source.factory))
        self.reads_truth |= watch.was_read or is_given_it or says_so

    def _begin(self, env: GenSyncVectorEnv, seed: int) -> Trial:
        """A controller that can be reset is kept. Any other is built again."""
        if "reset" not in self.declared:
            self._dismiss()
        is_copied = isinstance(spec := cast(Any, self.spec), Snapshot)
        source = self._built[1] if self._built else find_source(spec.copy() if is_copied else spec)
        seed_generators(0)  # It is the same controller each time, even if it draws its weights.
        outer = WrappedStepper(env, seed, self.wrappers) if self.wrappers else None
        if not self._built:
            wrapped = outer.wrapped if outer else None
            built = build_as_trained(source, self.nominal, env.batch, wrapped)
            self._built, self.file = (built, source), source.file
            self.is_ours = is_shipped(built) and not outer
            self.declared = ["reset"] * bool(method_of(built, "reset"))
            self.declared += ["single"] * (isinstance(built, FmuController) and built.is_single)
            self.declared += ["draws"] * (is_shipped(built) and hasattr(built, "set_random_seed"))
            if source.is_object or source.factory is getattr(built, "users_function", None):
                self.entrant.given = built
        return Trial(outer or Stepper(env, seed), *self._built)

    def _dismiss(self) -> None:
        built, self._built = self._built, None
        if built and built[0] is not self.entrant.given:
            with as_controller_error(self.name, "to close"):
                call_any(built[0], "close")

"""A filter attached to an env: the state of its slots, and what its space says of it."""

import copy
import dataclasses
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.engine.saved import EnvState, rows_of
from gym_gensync.envs.lookup import envs_in_process, find_scenario, has_bounds_of
from gym_gensync.envs.spaces import observation_box
from gym_gensync.filters import make_filter
from gym_gensync.filters.base import NOT_PHYSICAL, Filter, require_physical_units
from gym_gensync.plant.bus_model import BusModel
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.nominal import Nominal

# Stable-Baselines3 saves a model's observation space whole, so this attribute of the space carries
# the filter's kind and options into the zip. It holds plain data only.
_RECORD = "gym_gensync_filter"


def recorded_filter(space: Any) -> tuple[str, dict[str, Any]] | None:
    """The kind and the options of the filter that made this observation space, if it says."""
    if (record := getattr(space, _RECORD, None)) is None:
        return None
    options = dict(record["options"])
    if (model := options.get("bus_model")) is not None:
        parts: dict[str, Any] = {name: np.array(part)[()] for name, part in model.items()}
        options["bus_model"] = BusModel(**parts)
    return record["kind"], options


def same_filter(space: Any, other: Any) -> bool:
    """False only if both spaces record a filter, and the two differ."""
    records = [getattr(each, _RECORD, None) for each in (space, other)]
    return None in records or records[0] == records[1]


def _plain(option: Any) -> Any:
    if isinstance(option, BusModel):
        return {name: _plain(part) for name, part in dataclasses.asdict(option).items()}
    return np.asarray(option).tolist()


def _without_spoof(scenario: Scenario) -> Scenario:
    """No filter is told of the spoof."""
    return scenario.model_copy(update={"spoof": None})


class RunningFilter:
    """Each slot is filtered with the design data of the scenario that its episode began under."""

    def __init__(self, env: Any, space: Any, kind: str, options: dict[str, Any]) -> None:
        self._scenario, self._envs = find_scenario(env)[0], envs_in_process(env)
        nominal = Nominal.of(self._scenario)
        if not has_bounds_of(space, observation_box(nominal.spaces)):
            raise ValueError(NOT_PHYSICAL)
        self.filter = make_filter(kind, nominal, **options)
        self.space = observation_box(self.filter.spaces)
        plain = {name: _plain(option) for name, option in options.items()}
        setattr(self.space, _RECORD, {"kind": kind, "options": plain})
        self._kind, self._options = kind, options
        self._made = [(_without_spoof(self._scenario), self.filter)]
        self._state: Array | None = None
        self._earlier: list[tuple[Any, Flags]] = []
        """The filters of earlier scenarios, each with the slots that still use it."""

    def advance(self, observations: Observations, starts: Flags | bool) -> Observations:
        starts = np.full(len(observations), starts)
        if self._state is None:
            self._check_units(observations)
        if starts.any():
            self._begin(starts)
        extended, self._state = self._update(observations, self._state, starts, slice(None))
        self._last = extended.copy()
        return extended

    def restart(self, observations: Observations, slots: Flags) -> Observations:
        """Begin an episode in some slots. No time passes in the others."""
        if self._state is None:
            return self.advance(observations, True)
        self._begin(slots)
        self._last[slots], self._state[slots] = self.filter.update(observations[slots], None, slots)
        return self._last.copy()

    def finish(self, last: Any, slots: Flags) -> Observations:
        """Extend the last observations of slots that have been reset within the same step."""
        assert self._state is not None
        return self._update(np.array(last), self._state[slots], ~slots[slots], slots)[0]

    def save(self) -> EnvState:
        """The env's state, with this filter's."""
        state: EnvState = self._only_env().get_state()
        state.extras[self._kind] = copy.deepcopy((self._state, self._last))
        return state

    def restore(self, state: EnvState, seed: Any, **where: Flags | None) -> Observations:
        if self._kind not in getattr(state, "extras", ()):
            raise ValueError(f"expected what get_state returned behind the filter {self._kind!r}")
        env = self._only_env()
        env.set_state(state, seed, **where)
        kept = rows_of(state.extras[self._kind], np.arange(env.batch.size) % len(state), len(state))
        if (slots := where.get("where")) is not None and self._state is not None:
            kept[0][~slots], kept[1][~slots] = self._state[~slots], self._last[~slots]
        self._state, self._last = kept
        self._follow()
        earlier: dict[Filter, Flags] = {}
        for batch, theirs, in_use in env.batch.sub_batches:
            if (own := self._filter_for(batch.scenario)) is not self.filter:
                earlier.setdefault(own, np.zeros(env.batch.size, np.bool_))[theirs[in_use]] = True
        self._earlier = list(earlier.items())
        return self._last.copy()

    def _only_env(self) -> Any:
        if len(self._envs) != 1:
            raise ValueError("get_state and set_state need a single env or a native vector env")
        return self._envs[0]

    def _update(
        self, observations: Observations, state: Any, starts: Flags, slots: Flags | slice
    ) -> tuple[Observations, Array]:
        extended, following = self.filter.update(observations, state, starts)
        for earlier, users in self._earlier:
            rows = users[slots]
            extended[rows], following[rows] = earlier.update(
                observations[rows], state[rows], starts[rows]
            )
        return extended, following

    def _check_units(self, observations: Observations) -> None:
        """A wrapper need not change the space, so the first observations are checked as well."""
        require_physical_units(observations)
        if self._envs:
            own = np.concatenate([env.batch.report().observations for env in self._envs])
            if not np.allclose(observations, own, rtol=0.2, atol=0.5):
                raise ValueError(NOT_PHYSICAL)

    def _filter_for(self, scenario: Scenario) -> Filter:
        """The last few are kept, since a planner may go back and forth between scenarios."""
        wanted = _without_spoof(scenario)
        if (found := next((own for known, own in self._made if known == wanted), None)) is None:
            found = make_filter(self._kind, Nominal.of(scenario), **self._options)
            self._made = [*self._made[-7:], (wanted, found)]
        return found

    def _follow(self) -> None:
        """Follow an assignment to the env's ``scenario``."""
        if self._envs and (scenario := self._envs[0].scenario) is not self._scenario:
            self._scenario, self.filter = scenario, self._filter_for(scenario)

    def _begin(self, slots: Flags) -> None:
        before = self.filter
        self._follow()
        if before is not self.filter:
            users = np.ones(len(slots), np.bool_)
            for _, taken in self._earlier:
                users &= ~taken
            self._earlier.append((before, users))
        left = [(earlier, users & ~slots) for earlier, users in self._earlier]
        self._earlier = [(earlier, users) for earlier, users in left if users.any()]

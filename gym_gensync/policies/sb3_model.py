"""A Stable-Baselines3 model as a controller, behind whatever it was trained behind."""

import inspect
import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.control.generators import undisturbed
from gym_gensync.envs.lookup import has_bounds_of
from gym_gensync.envs.spaces import action_box, has_choices_of, shield_of
from gym_gensync.filters import FILTERS, make_filter
from gym_gensync.filters.base import Filter
from gym_gensync.filters.running import recorded_filter
from gym_gensync.policies.as_trained import AsTrained, Wrapped
from gym_gensync.policies.normalisation import find_statistics
from gym_gensync.policies.sb3_files import load_sb3
from gym_gensync.policies.sb3_wrappers import check_unwrapped, check_wrapped, entries_of
from gym_gensync.policies.shield import as_in_training, lacks_shield
from gym_gensync.task.nominal import Nominal
from gym_gensync.validation import unknown

_KNOWN_CODE = ("stable_baselines3.", "sb3_contrib.", "torch.nn.", "gym_gensync.")


def filter_of(model: Any, nominal: Nominal) -> tuple[str, Filter]:
    """The kind of filter that a model was trained behind, and that filter with its options."""
    _, kind = entries_of(model, nominal)
    return kind, make_filter(kind, nominal, **_filter_options(model, kind, {}))


def _filter_options(model: Any, kind: str, named: dict[str, Any]) -> dict[str, Any]:
    """Those that the model records, with the named ones in their place."""
    known = list(inspect.signature(FILTERS[kind]).parameters)[1:]
    for option in named.keys() - set(known):
        raise ValueError(unknown("option", option, [*known, "vec_normalize"]))
    recorded = recorded_filter(model.observation_space)
    # ``gensync train`` has always used a filter's defaults, and its models have ``ScaledInput``.
    ours = any(
        type(part).__name__ == "ScaledInput" for part in getattr(model, "policy", model).modules()
    )
    if known and not (recorded or named or ours):
        warnings.warn(
            "the model does not record its filter's options, so the defaults are assumed: name "
            'them to be sure, as in "model.zip(initial_spoof_std_rad=0)"',
            stacklevel=1,
        )
    return (recorded[1] if recorded else {}) | named


class NormalisedModel:
    """A model that is given its observations through its ``VecNormalize`` statistics, if any.

    With a ``table``, it gives the continuous actions that its discrete ones stand for.
    """

    def __init__(self, model: Any, normaliser: Any = None, table: Array | None = None) -> None:
        self.model, self.normaliser, self._table = model, normaliser, table

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        if self.normaliser is not None:
            observation = self.normaliser.normalize_obs(observation)
        actions, state = self.model.predict(observation, state, episode_start, deterministic=True)
        if not np.isfinite(actions).all():
            raise ValueError("the model's action is not finite")
        return (actions if self._table is None else self._table[actions]), state


class Sb3Controller(AsTrained):
    """Takes the env's own observation, and applies the model's filter, normalisation and shield."""

    def __init__(
        self, nominal: Nominal, model: Any, normaliser: Any = None, **filter_options: Any
    ) -> None:
        spaces, self.filter = entries_of(model, nominal)
        table = spaces.choice_actions if spaces.discrete else None
        self.model, self._normalised = model, NormalisedModel(model, normaliser, table)
        self._converts = spaces.discrete != nominal.spaces.discrete
        self.action_names = spaces.action_names
        options = _filter_options(model, self.filter, filter_options)
        shield = shield_of(model.action_space)
        used = make_filter(self.filter, as_in_training(nominal, shield), **options)
        inputs = spaces.extended(*used.added_entries).whole.observation_names
        super().__init__(nominal, used, inputs, shield)
        # As attributes, the options are part of what identifies the controller in its results.
        vars(self).update(options)

    @property
    def by_row(self) -> bool:  # type: ignore[override]
        """Any code of the user's own in the model may keep something for each row."""
        policy = getattr(self.model, "policy", self.model)
        parts = (self.model.predict, policy.predict, *map(type, policy.modules()))
        return all(str(getattr(part, "__module__", "")).startswith(_KNOWN_CODE) for part in parts)

    @property
    def adds_nothing(self) -> bool:
        """Whether the model could as well be given the env's observations itself."""
        adds = self._filter.entries or self._shield or self._normalised.normaliser is not None
        return isinstance(self._inputs, slice) and not (adds or self._converts)

    def decide(self, inputs: Observations, memory: Any, starts: Flags) -> tuple[Array, Any]:
        return self._normalised.predict(inputs, memory, starts)


def load_model(
    nominal: Nominal,
    path: Any,
    vec_normalize: str | None = None,
    wrapped: Wrapped | None = None,
    **filter_options: Any,
) -> Sb3Controller | NormalisedModel:
    """A controller that acts as the model did in training, or a ``ValueError`` that says why not.

    Args:
        nominal: The design data.
        path: A zip, an open file that holds one, or the model itself.
        vec_normalize: A file of saved statistics. By default they are looked for beside the zip.
        wrapped: The env behind the user's own wrappers, which then include any filter.
        **filter_options: In place of those that the model records.
    """
    model, file = path, Path(path) if isinstance(path, str | Path) else None
    if file or isinstance(path, io.IOBase):
        with undisturbed():  # Loading seeds them with the model's own seed.
            model = load_sb3(file or path)
    if wrapped is None:
        entries_of(model, nominal)  # Other spaces are the clearest cause, so they come first.
        check_unwrapped(model)
        statistics = find_statistics(model, file, vec_normalize)
        return Sb3Controller(nominal, model, statistics, **filter_options)
    spaces, box = nominal.spaces, action_box(nominal.spaces)
    converts = has_choices_of(model.action_space, spaces) and has_bounds_of(
        wrapped.action_space, box
    )
    table = spaces.choice_actions if converts else None
    check_wrapped(model, wrapped, box if converts else model.action_space)
    if lacks_shield(nominal, shield := shield_of(model.action_space)):
        raise ValueError(
            f"the model was trained behind the shield: with wrappers, add shield={shield!r}"
        )
    if filter_options or (vec_normalize and not wrapped.in_physical_units):
        option = next(iter(filter_options), "vec_normalize")
        raise ValueError(f"with these wrappers, the option {option} belongs inside them")
    if not wrapped.in_physical_units:
        return NormalisedModel(model, None, table)
    return NormalisedModel(model, find_statistics(model, file, vec_normalize), table)

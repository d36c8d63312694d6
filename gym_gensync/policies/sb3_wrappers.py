"""What a model's spaces and state show of the wrappers that it was trained behind."""

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from gym_gensync.envs.lookup import changes_values, has_bounds_of, layers_of
from gym_gensync.envs.spaces import action_box, has_choices_of, observation_box
from gym_gensync.filters import FILTERS, make_filter
from gym_gensync.filters.running import same_filter
from gym_gensync.policies.as_trained import Wrapped
from gym_gensync.policies.normalisation import last_observations, shows_change
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import Spaces

# A model that was trained with this much noise on purpose may be scored without it.
_MOST_NOISE = 0.1


def cannot_rebuild(what: str) -> ValueError:
    return ValueError(
        f"the model was trained {what}, which cannot be rebuilt from it: pass evaluate the "
        "function that adds that wrapper, as wrappers= (--wrappers)"
    )


def entries_of(model: Any, nominal: Nominal) -> tuple[Spaces, str]:
    """The env's entries that a model takes and gives, and the kind of filter that it is behind.

    They are all of this env's, with or without the truth, or else the ones that every env has.
    """
    seen, given = model.observation_space, model.action_space
    is_real = nominal.setters is not None
    if is_real and (given.shape == action_box(Spaces()).shape or has_choices_of(given, Spaces())):
        nominal.require_torque("the model has no action for the voltage, so it learned on torque")
    kinds = (kind for kind in FILTERS if not (is_real and kind == "estimate"))
    filters = {kind: make_filter(kind, nominal) for kind in kinds}
    truth = nominal.spaces.possible_truth
    own = [replace(nominal.spaces, truth=entries) for entries in ((), truth)]
    ours = {
        (spaces, kind): observation_box(spaces.extended(*used.added_entries))
        for spaces in (*own, Spaces())
        for kind, used in filters.items()
    }
    for (spaces, kind), box in ours.items():
        if has_bounds_of(seen, box) and _takes_our_actions(given, spaces):
            if spaces.truth and not nominal.spaces.truth:
                raise ValueError("the model was trained on the truth, so it needs observe='state'")
            return replace(spaces, discrete=has_choices_of(given, spaces)), kind
    raise cannot_rebuild(_difference(seen, given, [*ours.values()], nominal.spaces))


def _takes_our_actions(space: Any, spaces: Spaces) -> bool:
    ours = action_box(spaces)
    if has_choices_of(space, spaces):
        return True
    # Unbounded actions are those of ClipAction, and the env clips them itself.
    return has_bounds_of(space, ours) or has_bounds_of(space, Box(-np.inf, np.inf, ours.shape))


def _difference(seen: Any, given: Any, ours: list[Any], spaces: Spaces) -> str:
    """The likeliest wrapper behind spaces that are not ours."""
    if any(has_bounds_of(seen, box) for box in ours):
        if not isinstance(given, Box):
            return f"with discretised actions, {given}"
        if given.shape == action_box(spaces).shape:
            return f"with rescaled actions, {given}"
    elif isinstance(seen, Box):
        size = seen.low.size
        if any(seen.shape == box.shape for box in ours):
            bounded = np.isfinite(seen.low).any()
            return "on rescaled observations" if bounded else "on normalised observations"
        for box in ours:
            frames = size // box.low.size
            if frames and np.array_equal(
                np.sort(seen.high, None), np.sort(np.tile(box.high, frames))
            ):
                return f"on {frames} stacked frames"
    elif seen.shape is not None:
        return f"on discretised observations, {seen}"
    return (
        f"on another env, or behind a wrapper that gives observations of shape {seen.shape} and "
        f"actions of shape {given.shape}, where ours have {ours[0].shape} and "
        f"{action_box(spaces).shape}"
    )


def check_unwrapped(model: Any) -> None:
    """Raise if a wrapper that left the spaces alone shows in the model's state or its env."""
    if shows_change(_before_vec_normalize(model)):
        raise cannot_rebuild("on normalised or otherwise transformed observations")
    for layer in filter(changes_values, layers_of(getattr(model, "env", None))):
        raise cannot_rebuild(f"behind {type(layer).__name__}")


def _before_vec_normalize(model: Any) -> Any:
    seen, original = last_observations(model)
    return seen if original is None else original


def _normalised_changed_observations(model: Any) -> bool:
    """Whether ``VecNormalize`` stood outside another change, so that it cannot be checked."""
    if (live := getattr(model, "_vec_normalize_env", None)) is not None:
        return bool(live.norm_obs and shows_change(vars(live).get("old_obs")))
    return shows_change(last_observations(model)[1])


def check_wrapped(model: Any, wrapped: Wrapped, given: Any) -> None:
    """Raise if the user's wrappers cannot be the ones that the model was trained behind.

    ``given`` is the space of the actions that they get from the model.
    """
    seen = model.observation_space
    if seen.shape != wrapped.observation_space.shape:
        fault = f"observations of shape {wrapped.observation_space.shape}, not {seen.shape}"
    elif not (
        given == wrapped.action_space
        or (isinstance(given, Box) and has_bounds_of(wrapped.action_space, given))
    ):
        fault = f"the actions {wrapped.action_space}, not {given}"
    elif not same_filter(seen, wrapped.observation_space):
        fault = "a filter with other options"
    elif (
        wrapped.in_physical_units
        and not shows_change(wrapped.first_observations)
        and shows_change(_before_vec_normalize(model), _MOST_NOISE)
    ):
        fault = "observations in physical units, not normalised or transformed ones"
    elif _normalised_changed_observations(model) and not (
        wrapped.in_physical_units or wrapped.has_normaliser
    ):
        fault = "transformed observations without the VecNormalize that came after them"
    else:
        return
    raise ValueError(f"wrappers= does not give what the model was trained on: it gives {fault}")

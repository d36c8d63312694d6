"""A function of observations, a torch module or an ONNX graph as a controller."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.control.base import Controller
from gym_gensync.engine.inputs import chosen_actions
from gym_gensync.envs.lookup import has_bounds_of
from gym_gensync.envs.spaces import action_box, has_choices_of
from gym_gensync.filters import make_filter
from gym_gensync.policies.as_trained import AsTrained, Wrapped
from gym_gensync.policies.calling import find_caller, refuse_masks
from gym_gensync.policies.shield import as_in_training
from gym_gensync.scenario.keywords import Shield
from gym_gensync.sensors.observation import BREAKER, GAP_COS, GAP_SIN
from gym_gensync.sensors.pmu import pmu_entries
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import Spaces
from gym_gensync.validation import unknown


class FunctionPolicy(AsTrained):
    """Gives the function the most entries of the env's observation that it takes."""

    def __init__(
        self, nominal: Nominal, function: Callable[..., Any], filter: str, shield: Shield
    ) -> None:
        self.filter, self.shield = filter, shield
        used = make_filter(filter, as_in_training(nominal, shield))
        layouts = [each.extended(*used.added_entries).whole for each in _layouts(nominal)]
        widths = [len(layout.observation) for layout in layouts]
        if (width := getattr(function, "input_width", None)) not in (None, *widths):
            raise ValueError(
                f"its input has {width} entries, but this env's observation has "
                f"{' or '.join(map(str, widths))}. If it was trained behind a filter, wrappers= or "
                "observe='state', name just that, as in (filter='bank')"
            )
        layouts = [layout for layout in layouts if width in (None, len(layout.observation))]
        read = functools.partial(_continuous, spaces=nominal.spaces)
        self._caller, taken = find_caller(function, [*map(_sample, layouts)], read)
        inputs = layouts[taken].observation_names
        self.entries = len(inputs)
        """How many it is given. Like the options, the results of an evaluation record it."""
        super().__init__(nominal, used, inputs, shield)
        self.action_names = nominal.spaces.action_names

    users_function = property(lambda self: self._caller.users_function)

    def decide(self, inputs: Observations, memory: Any, starts: Flags) -> tuple[Array, Any]:
        return self._caller.predict(inputs, memory, starts)


def _layouts(nominal: Nominal) -> list[Spaces]:
    """All of the observation, and then without the truth, any relay, and more and more PMUs."""
    optional = (own for own in nominal.sensors if getattr(nominal, own.name, False))
    extras = {entry for sensor in optional for entry in sensor.observations}
    entries, kept = nominal.spaces.observation, []
    for last_pmu in range(nominal.pmus, 0, -1):
        kept += [entries, tuple(own for own in entries if own not in extras)]
        entries = tuple(own for own in entries if own not in pmu_entries(last_pmu))
    fewer = [Spaces(observation=each) for each in dict.fromkeys(kept)]
    return [nominal.spaces] * bool(nominal.spaces.truth) + fewer


def _sample(layout: Spaces) -> Observations:
    """One observation that could occur. It shows only in what form the function is called."""
    row = np.array([0.6 * entry.typical_size for entry in layout.observation])
    row[[GAP_SIN, GAP_COS, BREAKER]] = 0.6, 0.8, 0.0
    row[[name.endswith("is_fresh") for name in layout.observation_names]] = 1.0
    return np.clip([row], *layout.observation_bounds).astype(np.float32)


def _finite(output: np.ndarray) -> np.ndarray:
    if not np.isfinite(output).all():
        raise ValueError("it returned an action that is not finite")
    return output


def _continuous(output: np.ndarray, spaces: Spaces) -> Array:
    """From actions, the numbers of discrete ones or, in a discrete env, a score for each."""
    shape, width, choices = _finite(output).shape[1:], len(spaces.action_names), len(spaces.choices)
    if shape == (width,):
        return output.astype(float)
    if shape == (choices,) and spaces.discrete:
        return spaces.choice_actions[output.argmax(axis=1)]
    if shape in ((), (1,)) and output.dtype.kind in "iu":
        return chosen_actions(output, spaces, (len(output),))
    raise ValueError(
        f"it returned {output.dtype} of shape {shape} for an observation. An action is {width} "
        f"numbers ({', '.join(spaces.action_names)}), or a whole number that chooses among "
        f"{', '.join(spaces.choices)}. Of means and standard deviations, give the means alone. "
        "A score for each choice needs actions='discrete', but only if it was trained with those"
    )


def _for_wrappers(output: np.ndarray, space: Any, spaces: Spaces) -> Any:
    """An action of the space that the user's wrappers have."""
    if has_bounds_of(space, action_box(spaces)):
        return np.clip(_continuous(output, spaces), -1.0, 1.0)
    if has_choices_of(space, spaces) and _finite(output).shape[1:] == (space.n,):
        return output.argmax(axis=1)
    if _finite(output).shape[1:] != space.shape:
        raise ValueError(f"it returned shape {output.shape[1:]}, where the wrappers take {space}")
    return np.clip(output, space.low, space.high) if isinstance(space, Box) else output


def load_function(
    nominal: Nominal,
    function: Callable[..., Any],
    wrapped: Wrapped | None = None,
    afresh: Callable[[], Any] | None = None,
    **options: Any,
) -> Controller:
    """A controller that calls the function, or a ``ValueError`` that says why it cannot.

    Args:
        nominal: The design data.
        function: From observations to actions, or from those and a state to both.
        wrapped: The env behind the user's own wrappers, whose observations it then takes.
        afresh: Gives the function to keep, since this one may remember being tried.
        **options: The ``filter`` and the ``shield`` that it was trained behind, and ``batched``.
    """
    settings: dict[str, Any] = {"filter": "none", "shield": False}
    batched = bool(options.pop("batched", False))
    for option in options.keys() - settings.keys():
        raise ValueError(unknown("option", option, [*settings, "batched"]))
    if not isinstance(options.get("shield", False), bool) and options["shield"] != "hold":
        raise ValueError(f"shield must be True or False, or 'hold', got {options['shield']!r}")
    refuse_masks(function)
    if wrapped is None:
        policy = FunctionPolicy(nominal, function, **settings | options)
        caller = policy._caller
    elif options:
        raise ValueError(f"with wrappers, the option {next(iter(options))} belongs to the env")
    elif not isinstance(first := wrapped.first_observations, np.ndarray):
        raise ValueError("a function takes an array, but the wrappers give a dictionary")
    else:
        read = functools.partial(_for_wrappers, space=wrapped.action_space, spaces=nominal.spaces)
        caller = find_caller(function, [first], read)[0]
    caller.users_function, caller._batched = afresh() if afresh else function, batched
    return caller if wrapped else policy
